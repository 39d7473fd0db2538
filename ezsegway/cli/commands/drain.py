"""`drain`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from ezsegway import updates
from ezsegway.cli import flags
from ezsegway.cli.commands import service
from ezsegway.cli.running import as_json, as_text, run_each
from ezsegway.formats.saving import save_scenario
from ezsegway.result import Result
from global_ctl.errors import InputError
from global_ctl.model import Scenario
from global_ctl.names import Switches
from global_ctl.options import Options

_STRATEGY = "zupdate"


def register(app: typer.Typer) -> None:
    app.command()(drain)


def drain(
    switch: Annotated[str, Argument(metavar="SWITCH")],
    scenario: Annotated[
        Path | None,
        Argument(metavar="[SCENARIO]", help="Simulate it on this file; no controller is asked."),
    ] = None,
    also: Annotated[
        list[str] | None, Option(metavar="SWITCH", help="Drain this switch too.")
    ] = None,
    transit_only: Annotated[
        bool, Option("--transit-only", help="Leave it the flows that start or end there.")
    ] = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Only plan it.")] = False,
    out: Annotated[
        Path | None,
        Option("--out", "-o", metavar="FILE", help="Save the scenario, with the chosen target."),
    ] = None,
    force: Annotated[bool, Option("--force", help="Replace FILE if it is there.")] = False,
    json: flags.Json = False,
    trace: flags.Trace = None,
    config: service.Config = service.DEFAULT_CONFIG,
    wait: service.Wait = True,
    split: flags.Split = True,
    settings: flags.Settings = None,
    time_limit: flags.TimeLimit = Options.time_limit_s,
    timeout: service.Timeout = service.TIMEOUT_S,
) -> None:
    """Move all traffic off a switch in lossless steps: on a running network, or in a scenario."""
    options = flags.options(split, settings, time_limit)
    if out and out.exists() and not force:
        raise InputError(f"{out} exists; give another --out, or --force")
    if trace and (dry_run or not scenario):
        raise InputError("--trace is for a simulation: it needs SCENARIO, and no --dry-run")
    if out and not (dry_run or scenario):
        raise InputError("--out needs SCENARIO or --dry-run")

    def asking(start: Scenario) -> Scenario:
        return _with_drained(start, [switch, *(also or ())], transit_only)

    def saving(result: Result) -> Result:
        if out and result.plan:
            save_scenario(result.scenario, out)
        return result

    if scenario:
        run = updates.plan if dry_run else updates.simulate
        return run_each(
            [scenario],
            lambda start: saving(run(asking(start), _STRATEGY, options=options)),
            as_json if json else as_text,
            trace,
        )
    if not config.exists():
        raise InputError(f"{config} is not there; give a controller's --config, or a SCENARIO")
    with service.connect(config, timeout) as client:
        target = replace(asking(client.current()), name=f"drain {switch}")
        if dry_run:
            service.show_plan(saving(client.dry_run(target, _STRATEGY, options=options)), json)
        update = client.apply(
            target, _STRATEGY, options=options, wait=wait, progress=service.show_progress
        )
    service.show_outcome(update, json)


def _with_drained(scenario: Scenario, names: list[str], transit_only: bool) -> Scenario:
    """The scenario with these switches as the ones to drain. The rest of its requirement stays."""
    from global_ctl.strategies.zupdate.requirement import KEY, Requirement

    switches, section = Switches(scenario.network.switches), dict(scenario.sections.get(KEY, {}))
    section["drain_switches"] = [switches[name] for name in names]
    section["transit_only"] = transit_only or section.get("transit_only", False)
    Requirement.from_section(section).check(scenario)
    return replace(scenario, sections={**scenario.sections, KEY: section})
