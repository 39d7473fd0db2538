"""Taking each scenario of a command line in turn, and printing what came of it."""

import json
import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

import typer

from ezsegway.auditor import Violation
from ezsegway.formats.scenario import load_scenario
from ezsegway.formats.trace import write_trace
from ezsegway.report import Report, check_destination
from ezsegway.result import Result, Status
from global_ctl.errors import InputError
from global_ctl.model import Scenario
from global_ctl.phrases import counted


def run_each(
    paths: Sequence[Path],
    run: Callable[[Scenario], Result],
    show: Callable[[Result], str],
    trace: Path | None = None,
    report: Path | None = None,
) -> None:
    """Every file is read before any is run, so bad input stops the command with nothing done."""
    if report:
        check_destination(report)
    scenarios = [load_scenario(path) for path in paths]
    if trace:
        _check_trace_names(paths, scenarios)
        trace.mkdir(parents=True, exist_ok=True)
    all_done, page = True, Report()
    for scenario in scenarios:
        result = run(scenario)
        if trace:
            write_trace(result.trace, trace / _trace_name(scenario))
        print(show(result), flush=True)
        all_done &= result.status is Status.DONE
        if report:
            page.add(result)
    if report:
        write_page(page, report)
    raise typer.Exit(0 if all_done else 1)


def write_page(page: Report, path: Path) -> None:
    page.write(path)
    print(f"report: {path}", file=sys.stderr)


def as_json(result: Result) -> str:
    return json.dumps(result.to_dict())


def as_text(result: Result) -> str:
    facts = result.to_dict()
    line = f"{result.scenario.name}: {result.status}"
    if result.update_ms is not None:
        line += f" in {result.update_ms:.1f} ms (floor {result.floor_ms:.1f} ms)"
    lines = [f"{line}, by {result.strategy}"]
    if result.reason:
        lines.append(result.reason)
    if result.run:
        moved = sum(flow.changes for flow in result.scenario.flows)
        lines += [
            f"{moved} of {len(result.scenario.flows)} flows change; planned in "
            f"{result.plan_ms:.1f} ms; segments split: {facts['splits']}",
            f"{facts['messages']} messages between switches in {facts['datagrams']} datagrams, "
            f"{facts['controller_messages']} to and from the controller",
            *(f"{key.replace('_', ' ')}: {value}" for key, value in result.run.measured.items()),
            *violation_lines(result.violations),
        ]
        if lost := facts.get("traffic_lost_mbit"):
            lines.append(f"paused flows did not send {lost:g} Mbit")
    lines += [f"{key.replace('_', ' ')}: {value}" for key, value in facts.get("notes", {}).items()]
    return "\n  ".join(lines)


def violation_lines(violations: Sequence[Violation], most: int = 5) -> list[str]:
    lines = [f"audit: {counted(len(violations), 'violation') if violations else 'no violations'}"]
    lines += [f"  {each.t_ms:.2f} ms: {each.text}" for each in violations[:most]]
    if len(violations) > most:
        lines.append(f"  and {len(violations) - most:,} more, which --json lists")
    return lines


def _trace_name(scenario: Scenario) -> str:
    """A scenario's name is any text, and must not lead out of the folder."""
    return re.sub(r"[/\\\x00]", "_", scenario.name) + ".jsonl"


def _check_trace_names(paths: Sequence[Path], scenarios: Sequence[Scenario]) -> None:
    owners: dict[str, Path] = {}
    for path, scenario in zip(paths, scenarios, strict=True):
        name = _trace_name(scenario)
        if not owners.setdefault(name, path).samefile(path):
            raise InputError(
                f"{owners[name]} and {path} have one name, and would both write {name}"
            )
