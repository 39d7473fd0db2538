"""`audit` and `report`: for a trace that was saved, by this tool or any other."""

import json as json_module
from pathlib import Path
from typing import Annotated

import typer

from ezsegway.auditor.verdict import Verdict
from ezsegway.cli import flags
from ezsegway.cli.running import violation_lines, write_page
from ezsegway.formats.scenario import load_scenario
from ezsegway.formats.trace import read_trace
from ezsegway.report import Report, check_destination
from global_ctl.phrases import counted

ScenarioFile = Annotated[Path, typer.Argument(metavar="SCENARIO", help="The update's scenario.")]
TraceFile = Annotated[Path, typer.Argument(metavar="TRACE", help="Its rule changes: JSON Lines.")]
PerPacket = Annotated[
    bool, typer.Option("--per-packet", help="Also forbid packets that mix old and new paths.")
]


def register(app: typer.Typer) -> None:
    app.command()(audit)
    app.command()(report)


def audit(
    scenario: ScenarioFile,
    trace: TraceFile,
    json: flags.Json = False,
    per_packet: PerPacket = False,
) -> None:
    """Check a trace from any tool for black holes, loops, missed waypoints and congestion."""
    verdict = _judge(scenario, trace, per_packet)
    print(json_module.dumps(verdict.to_dict()) if json else _as_text(verdict))
    raise typer.Exit(0 if verdict.status == "done" else 1)


def report(
    scenario: ScenarioFile,
    trace: TraceFile,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="FILE.html", help="By default, beside the trace."),
    ] = None,
    per_packet: PerPacket = False,
) -> None:
    """Audit a trace from any tool, and write a page that plays it."""
    out = out or trace.parent / f"{trace.stem}.html"
    check_destination(out)
    verdict, page = _judge(scenario, trace, per_packet), Report()
    print(_as_text(verdict), flush=True)
    page.add(verdict)
    write_page(page, out)
    raise typer.Exit(0 if verdict.status == "done" else 1)


def _judge(scenario: Path, trace: Path, per_packet: bool) -> Verdict:
    loaded = load_scenario(scenario)
    return Verdict.of(loaded, read_trace(trace, loaded), per_packet=per_packet)


def _as_text(verdict: Verdict) -> str:
    facts = verdict.to_dict()
    lines = [f"{facts['name']}: {verdict.status}"]
    if verdict.reason:
        lines.append(verdict.reason)
    if facts["changes"]:
        changes = counted(facts["changes"], "rule change")
        lines.append(f"{changes}, the last at {facts['last_change_ms']:.1f} ms")
    lines += violation_lines(verdict.violations, most=20)
    if lost := facts["traffic_lost_mbit"]:
        lines.append(f"flows paused at their first switch did not send {lost:g} Mbit")
    if left := facts["leftover_rules"]:
        lines.append(f"{counted(left, 'unused rule')} left behind")
    return "\n  ".join(lines)
