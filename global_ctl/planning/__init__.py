"""The pieces that strategies share: segments, the dependency graph, and the search for an order."""
