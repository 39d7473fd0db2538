"""`simulate` and `lab`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from deploy.labs import DATAPLANES, LabSettings
from ezsegway import updates
from ezsegway.cli import flags
from ezsegway.cli.running import as_json, as_text, run_each
from ezsegway.simulator import Conditions
from global_ctl.options import Options
from global_ctl.strategies import DEFAULT

ReportFile = Annotated[
    Path | None, typer.Option(metavar="FILE.html", help="Write a page that plays each update.")
]


def register(app: typer.Typer) -> None:
    app.command()(simulate)
    app.command()(lab)


def simulate(
    scenarios: flags.Scenarios,
    strategy: flags.Strategy = DEFAULT,
    json: flags.Json = False,
    trace: flags.Trace = None,
    seed: flags.Seed = 0,
    jitter: flags.Jitter = 0,
    loss: flags.Loss = 0,
    rule_ms: flags.RuleMs = 0,
    stragglers: flags.Stragglers = 0,
    straggler_ms: flags.StragglerMs = Conditions.straggler_ms,
    out_of_band: flags.OutOfBand = False,
    queue_ms: flags.QueueMs = 0,
    late_ms: flags.LateMs = 0,
    split: flags.Split = True,
    settings: flags.Settings = None,
    time_limit: flags.TimeLimit = Options.time_limit_s,
    report: ReportFile = None,
) -> None:
    """Run updates on a virtual clock, and audit them."""
    run = partial(
        updates.simulate,
        strategy=strategy,
        options=flags.options(split, settings, time_limit),
        conditions=Conditions(
            seed, jitter, loss, rule_ms, stragglers, straggler_ms, out_of_band, queue_ms, late_ms
        ),
    )
    run_each(scenarios, run, as_json if json else as_text, trace, report)


def lab(
    scenarios: flags.Scenarios,
    strategy: flags.Strategy = DEFAULT,
    json: flags.Json = False,
    trace: flags.Trace = None,
    dataplane: Annotated[str, typer.Option(metavar="|".join(DATAPLANES))] = "memory",
    shell: Annotated[bool, typer.Option("--shell", help="End in Mininet's command line.")] = False,
    loss: flags.Loss = 0,
    extra_delay_ms: Annotated[
        float, typer.Option(metavar="MS", help="More delay on every link, unknown to the service.")
    ] = 0,
    cached_flows: Annotated[
        int, typer.Option(metavar="N", help="Fill Open vSwitch's datapath cache to N flows.")
    ] = 0,
    in_band: Annotated[
        bool,
        typer.Option("--in-band/--management-network", help="The way of the agents' datagrams."),
    ] = True,
    split: flags.Split = True,
    settings: flags.Settings = None,
    time_limit: flags.TimeLimit = Options.time_limit_s,
    report: ReportFile = None,
) -> None:
    """Run updates on real processes, sockets and switches, and audit them."""
    run = partial(
        updates.lab,
        strategy=strategy,
        dataplane=dataplane,
        options=flags.options(split, settings, time_limit),
        settings=LabSettings(
            shell=shell,
            loss=loss,
            extra_delay_ms=extra_delay_ms,
            cached_flows=cached_flows,
            in_band=in_band,
        ),
    )
    run_each(scenarios, run, as_json if json else as_text, trace, report)
