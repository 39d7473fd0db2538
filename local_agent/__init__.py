"""One switch's agent: its state machine, its data planes and its daemon.

Internal. The public API is the `ezsegway` package.
"""
