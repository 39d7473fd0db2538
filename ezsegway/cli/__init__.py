"""The command line. Each module in `commands` adds its own, through `register(app)`."""

import os
import pkgutil
import sys
from importlib import import_module
from importlib.metadata import version
from io import TextIOWrapper
from typing import Annotated

import typer

from deploy.labs import LabError
from ezsegway.cli import commands
from global_ctl.errors import InputError


def _print_version(asked: bool) -> None:
    if asked:
        print("ezsegway", version("ezsegway"))
        raise typer.Exit


def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Reroute a live network without black holes, loops or congestion.

    Exit status: 0 all done; 1 an update was refused, stalled or unsafe; 2 bad input or usage.
    """


def make_app() -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_root)
    for module in pkgutil.iter_modules(commands.__path__):
        import_module(f"{commands.__name__}.{module.name}").register(app)
    return app


def main(args: list[str] | None = None) -> None:
    if isinstance(sys.stdout, TextIOWrapper):
        # A switch's name is any text, and the terminal's encoding may not have it.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        make_app()(args, prog_name="ezsegway")
    except (InputError, LabError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        place = f"{os.fsdecode(error.filename)}: " if error.filename else ""
        print(f"error: {place}{error.strerror or error}", file=sys.stderr)
        sys.exit(2)
