"""`generate`, and the flags that it shares with `bench`."""

import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from ezsegway.cli import flags
from ezsegway.formats.saving import save_scenario
from ezsegway.workloads.workload import Workload
from global_ctl.errors import InputError

if TYPE_CHECKING:
    from ezsegway.networks import Topology


def _flag(metavar: str, text: str) -> Any:
    return Option(metavar=metavar, help=text, rich_help_panel="Generated updates")


Kind = Annotated[
    str,
    _flag(
        "K",
        "gravity: fresh paths for all flows. failure: links that fail. "
        "drift, resize or fill: traffic engineering.",
    ),
]
Count = Annotated[int, _flag("N", "The number of updates.")]
Flows = Annotated[
    int | None,
    _flag("N", "Flows offered. Default: three for each demand, else 200, or 1000 for failure."),
]
Load = Annotated[
    float | None,
    _flag(
        "X",
        "Offer the busiest link X times its capacity, and leave out what does not fit. "
        "For traffic engineering: the peak utilisation.",
    ),
]
Headroom = Annotated[
    float | None,
    _flag("P", "Keep every flow, and size each link to its load plus this share, such as 0.05."),
]
Stretch = Annotated[float, _flag("X", "The most that a path's delay may be, over the shortest's.")]
Rerouted = Annotated[float, _flag("P", "For failure: the share of the flows that lose a link.")]


def register(app: typer.Typer) -> None:
    app.command()(generate)


def generate(
    network: Annotated[
        str,
        Argument(
            metavar="NETWORK",
            help="b4, internet2, fat-tree:K, a TopoHub name, or a network's file.",
        ),
    ],
    out: Annotated[Path, Option("--out", "-o", metavar="DIR", help="Where to write.")] = Path(),
    name: Annotated[
        str | None, Option(metavar="TEXT", help="What names start with. Default: the network's.")
    ] = None,
    force: Annotated[bool, Option("--force", help="Replace files that are there.")] = False,
    seed: flags.Seed = 0,
    kind: Kind = Workload.kind,
    count: Count = Workload.count,
    flows: Flows = None,
    load: Load = None,
    headroom: Headroom = None,
    stretch: Stretch = Workload.stretch,
    rerouted: Rerouted = Workload.rerouted,
) -> None:
    """Make up updates on a network, write them as scenario files, and print their paths."""
    from ezsegway.workloads import generator

    workload = Workload(kind, count, seed, flows, load, headroom, stretch, rerouted)
    topology = announced(network)
    stem = re.sub(r"[^\w.-]+", "-", name or topology.name).strip(".-") or "update"
    paths = [out / f"{label}.json" for label in generator.update_names(stem, count)]
    for path in paths:
        if path.exists() and not force:
            raise InputError(f"{path} exists; give another --out or --name, or --force")
    updates = generator.generate(topology, workload, name=stem)
    with progress_bar(count, "generating") as advance:
        for scenario, path in zip(updates, paths, strict=True):
            out.mkdir(parents=True, exist_ok=True)
            save_scenario(scenario, path)
            advance()
    print(*paths, sep="\n")


def announced(source: str) -> "Topology":
    """Load a network, and say what was assumed of it."""
    from ezsegway.networks import load_network

    topology = load_network(source)
    for line in topology.assumed:
        print(f"{topology.name}: {line}", file=sys.stderr)
    return topology


@contextmanager
def progress_bar(total: int, doing: str) -> Iterator[Callable[[], None]]:
    """Show a bar on standard error, if that is a terminal. Gives the function that advances it."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    # A refreshing thread's CPU time would count as planning time.
    with Progress(
        console=console, auto_refresh=False, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task(doing, total=total)
        yield lambda: bar.update(task, advance=1, refresh=True)
