"""One module for each kind of source. Each gives a `Sketch`, and leaves the gaps in it."""
