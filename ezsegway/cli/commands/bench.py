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
from ezsegway.workloads.workload import Workload
from global_ctl.errors import InputError
from global_ctl.model import Scenario
from global_ctl.options import Options

_DEFAULT_COUNT = 20
_PLOT_SUFFIXES = (".png", ".svg", ".pdf")
_REPORT_SUFFIXES = (".html", ".htm")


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
    report: Annotated[
        Path | None, Option(metavar="FILE.html", help="Write the table and the CDFs as one page.")
    ] = None,
    jobs: Annotated[
        int, Option("--jobs", "-j", metavar="N", min=0, help="Worker processes; 0 for all cores.")
    ] = 1,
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
    from ezsegway.benchmark.workers import workers

    if json and csv:
        raise InputError("give --json or --csv, not both")
    _check_outputs(plot, report)
    names = [name.strip() for text in strategy or () for name in text.split(",")]
    options = flags.options(split, settings, time_limit)
    conditions = Conditions(seed, jitter, loss, rule_ms, stragglers, straggler_ms)
    workload = Workload(kind, count, seed, flows, load, headroom, stretch, rerouted)
    updates, total = _gather(sources, workload)
    with workers(jobs, total) as executor, generate.progress_bar(total, "simulating") as advance:
        found = benchmark.bench(
            updates,
            names or benchmark.DEFAULT_STRATEGIES,
            options=options,
            conditions=conditions,
            executor=executor,
            progress=advance,
        )
    _print(found, json, csv)
    if plot:
        from ezsegway.benchmark.plots import save_plot

        save_plot(found, plot)
    if report:
        from ezsegway.report.comparison import write_bench_report

        write_bench_report(found, report)
    subject = found.summaries[found.strategies[0]]
    raise typer.Exit(0 if subject.outcomes[Status.DONE] == found.updates else 1)


def _check_outputs(plot: Path | None, report: Path | None) -> None:
    """A long run must not end in finding that it cannot be saved."""
    from ezsegway.report import check_destination

    for path, suffixes in ((plot, _PLOT_SUFFIXES), (report, _REPORT_SUFFIXES)):
        if path:
            if path.suffix.lower() not in suffixes:
                raise InputError(f"{path}: the name must end in " + " or ".join(suffixes))
            check_destination(path)


def _gather(sources: Sequence[str], workload: Workload) -> tuple[Iterable[Scenario], int]:
    """The updates and their number. Every file is read before any update is run."""
    from ezsegway.workloads import generator

    files = [scenario_files(Path(source)) for source in sources]
    if all(files) and replace(workload, seed=0) != Workload(count=_DEFAULT_COUNT):
        raise InputError(
            f"{sources[0]} gives scenarios, and the flags that generate need a network"
        )
    groups: list[Iterable[Scenario]] = []
    for source, paths in zip(sources, files, strict=True):
        if paths:
            groups.append([load_scenario(path) for path in paths])
        else:
            groups.append(generator.generate(generate.announced(source), workload))
            print(f"{source}: generating {workload.kind} updates on this network", file=sys.stderr)
    return chain.from_iterable(groups), sum(len(paths) or workload.count for paths in files)


def _print(found: benchmark.Benchmark, json: bool, csv: bool) -> None:
    from rich.console import Console

    from ezsegway.benchmark import tables

    if json:
        print(dumps(found.to_dict()))
    elif csv:
        # As bytes, so that the encoding and the line ends are the same in every locale and system.
        sys.stdout.buffer.write(tables.as_csv(found).encode(errors="backslashreplace"))
    else:
        # Wide enough for any table: Rich would otherwise cut figures short.
        Console(width=1000).print(tables.as_table(found))
        print(f"\n{tables.footnote(found)}")
