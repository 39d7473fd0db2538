"""One module for each kind of source. Each gives a `RawGraph`, and leaves the gaps in it."""
