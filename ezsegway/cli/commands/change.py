"""`change`: the operators, switches and links of a running service."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from ezsegway.cli.commands.service import DEFAULT_CONFIG, TIMEOUT_S, Config, Timeout, say_silence

if TYPE_CHECKING:
    from ezsegway.service.administrator import Administrator

Name = Annotated[str, Argument(metavar="NAME")]
End = Annotated[str, Argument(metavar="SWITCH")]
Capacity = Annotated[float, Option(metavar="N", help="Of each new link, in each direction.")]
Delay = Annotated[float, Option(metavar="MS", help="Of each new link.")]
SiteFile = Annotated[
    Path | None, Option(metavar="FILE", help="A site with what is new: address, ports, hosts.")
]


def register(app: typer.Typer) -> None:
    group = typer.Typer(
        no_args_is_help=True,
        help="Add or remove an operator, a switch or a link, while the service runs.",
    )
    for command in (
        add_operator,
        revoke_operator,
        add_switch,
        remove_switch,
        add_link,
        remove_link,
    ):
        group.command()(command)
    app.add_typer(group, name="change", rich_help_panel="As a service")


def add_operator(name: Name, config: Config = DEFAULT_CONFIG, timeout: Timeout = TIMEOUT_S) -> None:
    """Write a new operator's two files, and admit its key."""
    _run(config, timeout, lambda service: service.add_operator(name))


def revoke_operator(
    name: Name, config: Config = DEFAULT_CONFIG, timeout: Timeout = TIMEOUT_S
) -> None:
    """Shut out an operator's key, at once."""
    _run(config, timeout, lambda service: service.revoke_operator(name))


def add_switch(
    name: Name,
    neighbours: Annotated[list[str], Argument(metavar="NEIGHBOUR...")],
    capacity_mbps: Capacity,
    delay_ms: Delay = 0,
    site: SiteFile = None,
    config: Config = DEFAULT_CONFIG,
    timeout: Timeout = TIMEOUT_S,
) -> None:
    """Add a switch with a link to each neighbour, and write its agent's files."""
    link = capacity_mbps, delay_ms
    _run(config, timeout, lambda service: service.add_switch(name, neighbours, *link, site=site))


def remove_switch(
    name: Name, config: Config = DEFAULT_CONFIG, timeout: Timeout = TIMEOUT_S
) -> None:
    """Remove a switch that carries no flow, and its links."""
    _run(config, timeout, lambda service: service.remove_switch(name))


def add_link(
    a: End,
    b: End,
    capacity_mbps: Capacity,
    delay_ms: Delay = 0,
    site: SiteFile = None,
    config: Config = DEFAULT_CONFIG,
    timeout: Timeout = TIMEOUT_S,
) -> None:
    """Add a link between two switches."""
    _run(config, timeout, lambda admin: admin.add_link(a, b, capacity_mbps, delay_ms, site=site))


def remove_link(
    a: End, b: End, config: Config = DEFAULT_CONFIG, timeout: Timeout = TIMEOUT_S
) -> None:
    """Remove a link that carries no flow."""
    _run(config, timeout, lambda service: service.remove_link(a, b))


def _run(config: Path, timeout_s: float, change: Callable[["Administrator"], list[Path]]) -> None:
    from ezsegway.service.administrator import Administrator

    with Administrator(config, timeout_s=timeout_s, on_silence=say_silence(timeout_s)) as service:
        for path in change(service):
            print(path)
