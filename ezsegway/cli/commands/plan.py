"""`plan`."""

from functools import partial
from json import dumps

import typer

from ezsegway import updates
from ezsegway.cli import flags
from ezsegway.cli.running import as_text, run_each
from ezsegway.explain import plan_to_dict, plan_to_text
from ezsegway.result import Result
from global_ctl.options import Options
from global_ctl.strategies import DEFAULT


def register(app: typer.Typer) -> None:
    app.command()(plan)


def plan(
    scenarios: flags.Scenarios,
    strategy: flags.Strategy = DEFAULT,
    json: flags.Json = False,
    split: flags.Split = True,
    settings: flags.Settings = None,
    time_limit: flags.TimeLimit = Options.time_limit_s,
) -> None:
    """Show each update's segments, priorities and splits, and what waits for what."""
    options = flags.options(split, settings, time_limit)
    run = partial(updates.plan, strategy=strategy, options=options)
    run_each(scenarios, run, _as_json if json else _as_text)


def _as_json(result: Result) -> str:
    return dumps(result.to_dict() | (plan_to_dict(result.plan) if result.plan else {}))


def _as_text(result: Result) -> str:
    if not result.plan:
        return as_text(result)
    summary = (
        f"  segments: {len(result.plan.segments)}, of them split: {result.plan.splits}; "
        f"planned in {result.plan_ms:.1f} ms; floor {result.floor_ms:.1f} ms"
    )
    return "\n".join([as_text(result), summary, *plan_to_text(result.plan)])
