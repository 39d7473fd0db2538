"""`bench`."""

import sys
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain
from json import dumps
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from ezsegway import benchmark
from ezsegway.benchmark.sources import scenario_files
from ezsegway.cli import flags
from ezsegway.cli.commands import generate
from ezsegway.formats.scenario import load_scenario
from ezsegway.result import Status
from ezsegway.simulator import Conditions
from ezsegway.workloads.recipe import Workload
from global_ctl.errors import InputError
from global_ctl.model import Scenario
from global_ctl.options import Options

_DEFAULT_COUNT = 20
_PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def register(app: typer.Typer) -> None:
    app.command()(bench)


def bench(
    sources: Annotated[
        list[str],
        Argument(
            metavar="SOURCE...",
            help="Scenario files, folders of them, or a network to generate updates on.",
        ),
    ],
    strategy: Annotated[
        list[str] | None,
        Option(
            metavar="S,S",
            help="Default: " + ",".join(benchmark.DEFAULT_STRATEGIES) + ". May be repeated.",
        ),
    ] = None,
    json: Annotated[bool, Option("--json", help="Print all figures as one JSON object.")] = False,
    csv: Annotated[bool, Option("--csv", help="Print a row for each run.")] = False,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the CDFs, as .png, .svg or .pdf.")
    ] = None,
    seed: flags.Seed = 0,
    jitter: flags.Jitter = 0,
    loss: flags.Loss = 0,
    rule_ms: flags.RuleMs = 0,
    stragglers: flags.Stragglers = 0,
    straggler_ms: flags.StragglerMs = Conditions.straggler_ms,
    split: flags.Split = True,
    settings: flags.Settings = None,
    time_limit: flags.TimeLimit = Options.time_limit_s,
    kind: generate.Kind = Workload.kind,
    count: generate.Count = _DEFAULT_COUNT,
    flows: generate.Flows = None,
    load: generate.Load = None,
    headroom: generate.Headroom = None,
    stretch: generate.Stretch = Workload.stretch,
    rerouted: generate.Rerouted = Workload.rerouted,
) -> None:
    """Simulate and audit strategies side by side, on the same updates.

    The exit status is that of the first strategy; the others are its baselines.
    """
    if json and csv:
        raise InputError("give --json or --csv, not both")
    _check_output(plot, _PLOT_SUFFIXES)
    names = [name.strip() for text in strategy or () for name in text.split(",")]
    options = flags.options(split, settings, time_limit)
    conditions = Conditions(seed, jitter, loss, rule_ms, stragglers, straggler_ms)
    workload = Workload(
        kind=kind,
        count=count,
        seed=seed,
        flows=flows,
        load=load,
        headroom=headroom,
        stretch=stretch,
        rerouted=rerouted,
    )
    found = benchmark.bench(
        generate.with_progress(*_gather(sources, workload), "simulating"),
        names or benchmark.DEFAULT_STRATEGIES,
        options=options,
        conditions=conditions,
    )
    _print(found, json, csv)
    if plot:
        from ezsegway.benchmark.plots import save_plot

        save_plot(found, plot)
    subject = found.summaries[found.strategies[0]]
    raise typer.Exit(0 if subject.outcomes[Status.DONE] == found.updates else 1)


def _check_output(path: Path | None, suffixes: Sequence[str]) -> None:
    """A long run must not end in finding that it cannot be saved."""
    if path is None:
        return
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name must end in " + " or ".join(suffixes))
    if path.is_dir():
        raise InputError(f"{path}: is a folder")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}")


def _gather(sources: Sequence[str], workload: Workload) -> tuple[Iterable[Scenario], int]:
    """The updates and their number. Every file is read before any update is run."""
    from ezsegway.workloads import generator

    files = [scenario_files(Path(source)) for source in sources]
    if all(files) and replace(workload, seed=0) != Workload(count=_DEFAULT_COUNT):
        raise InputError(
            f"{sources[0]} gives scenarios, and the flags that generate need a network"
        )
    groups = [
        [load_scenario(path) for path in paths]
        or generator.generate(generate.announced(source), workload)
        for source, paths in zip(sources, files, strict=True)
    ]
    return chain.from_iterable(groups), sum(len(paths) or workload.count for paths in files)


def _print(found: benchmark.Benchmark, json: bool, csv: bool) -> None:
    from rich.console import Console

    from ezsegway.benchmark import tables

    if json:
        print(dumps(found.to_dict()))
    elif csv:
        sys.stdout.write(tables.as_csv(found))
    else:
        # Wide enough for any table: Rich would otherwise cut figures short.
        Console(width=1000).print(tables.as_table(found))
        print(f"\n{tables.footnote(found)}")
