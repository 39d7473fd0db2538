"""`bundle`."""

import platform
import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

_PYTHON = "{}.{}".format(*sys.version_info)
_MACHINE = {"arm64": "aarch64", "AMD64": "x86_64"}.get(platform.machine(), platform.machine())


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel="As a service")(bundle)


def bundle(
    out: Annotated[Path | None, Option("--out", "-o", metavar="FILE")] = None,
    python: Annotated[str, Option(metavar="3.N", help="The switch's Python.")] = _PYTHON,
    machine: Annotated[str, Option(metavar="CPU", help="Its `uname -m`.")] = _MACHINE,
    libc: Annotated[str, Option(metavar="2.N|musl", help="Its glibc, or an older one.")] = "2.28",
) -> None:
    """Pack the agent into one file that installs on a switch, offline."""
    from deploy.bundle import Platform, build

    target = Platform(python, machine, libc)
    out = out or Path(target.file_name)
    build(target, out)
    print(out)
