"""Detecting a user's module that hides one of this distribution's top-level packages.

`protocol` and `deploy` are common names, and Python looks beside the running script first.
"""

import sys
from importlib.util import find_spec
from pathlib import Path

PACKAGES = ("protocol", "local_agent", "global_ctl", "deploy")


def check() -> None:
    """Raises `ImportError` if a package is hidden. The command exits with status 2 instead."""
    hidden = {name: place for name in PACKAGES if (place := _hidden_by(name))}
    if not hidden:
        return
    causes = " and ".join(f"{place} hides its package `{name}`" for name, place in hidden.items())
    text = (
        f"ezsegway cannot load, because {causes}. Rename {'them' if len(hidden) > 1 else 'it'}, "
        "or keep that folder off the module path: start Python with -P, and check PYTHONPATH."
    )
    if _is_the_command():
        print(f"error: {text}", file=sys.stderr)
        sys.exit(2)
    raise ImportError(text)


def _hidden_by(name: str) -> str | None:
    """The file or folder that `import name` finds in place of ours. None of it is run."""
    try:
        spec = find_spec(name)
    except ValueError:
        return f"sys.modules[{name!r}]"
    if spec is None or spec.origin is None:  # A folder without __init__.py hides nothing.
        return None
    place = next(iter(spec.submodule_search_locations or ()), spec.origin)
    ours = Path(__file__).parent.parent / name
    return None if Path(place).resolve() == ours.resolve() else place


def _is_the_command() -> bool:
    """Both `ezsegway` and `python -m ezsegway` import this package before any `main` runs."""
    program = sys.argv[0] if sys.argv else ""
    if program == "-m":
        return sys.orig_argv[-len(sys.argv)].removeprefix("-m") == "ezsegway"
    return Path(program).name == "ezsegway"
