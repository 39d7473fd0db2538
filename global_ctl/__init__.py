"""The controller: the network model, the planners, and what drives a plan to its end.

Internal. The public API is the `ezsegway` package.
"""
