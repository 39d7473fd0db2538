"""Running ezsegway for real: the labs, and what installs agents and controllers.

Internal. The public API is the `ezsegway` package.
"""
