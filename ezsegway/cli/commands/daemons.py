"""`init`, `controller` and `agent`."""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

_PANEL = "As a service"


def register(app: typer.Typer) -> None:
    for command in (init, controller, agent):
        app.command(rich_help_panel=_PANEL)(command)


def init(
    network: Annotated[
        str, Argument(metavar="NETWORK", help="A scenario, a network's file, or its name.")
    ],
    out: Annotated[Path, Option("--out", "-o", metavar="DIR", help="A new folder.")] = Path(
        "service"
    ),
    site: Annotated[
        Path | None, Option(metavar="FILE", help="Addresses, ports and hosts. Default: loopback.")
    ] = None,
    dataplane: Annotated[str, Option(metavar="memory|openflow|bmv2")] = "memory",
    base_port: Annotated[int, Option(metavar="N", help="Ports count up from this.")] = 7400,
    repair: Annotated[
        bool, Option("--repair", help="Have the controller move flows off what fails.")
    ] = False,
) -> None:
    """Write the configuration and keys of a controller, its agents and its operators."""
    from ezsegway.networks import load_network
    from ezsegway.service import provision

    topology = load_network(network)
    made = provision.init(
        topology.network, out, site=site, dataplane=dataplane, base_port=base_port, repair=repair
    )
    for line in topology.assumed:
        print(f"assumed: {line}", file=sys.stderr)
    for path in (made.controller, *made.standbys, *made.agents.values(), *made.operators.values()):
        print(path)


def controller(
    config: Annotated[Path, Argument(metavar="CONFIG", help="controller.json, from init.")],
) -> None:
    """Run the controller, until SIGTERM."""
    from ezsegway.formats.documents import read_document
    from global_ctl.phrases import within
    from global_ctl.service.config import ControllerConfig
    from global_ctl.service.server import run_controller
    from local_agent.proxy import ProxyAgent
    from protocol.gc_tuning import collect_seldom
    from protocol.logs import log_to_stderr

    log_to_stderr()
    content = read_document(config)
    with within(config):
        settings = ControllerConfig.of(content)
    collect_seldom()
    run_controller(settings, config, ProxyAgent)


def agent(
    config: Annotated[Path, Argument(metavar="CONFIG", help="agents/SWITCH.json, from init.")],
) -> None:
    """Run one switch's agent, until SIGTERM. The switch keeps its rules."""
    # A new image leaves the command line's libraries behind, and most of the memory with them.
    os.execv(sys.executable, [sys.executable, "-P", "-m", "local_agent", "--", str(config)])
