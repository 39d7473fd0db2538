"""An operator's commands, which talk to a running controller."""

import json as jsonlib
import sys
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from ezsegway.cli import flags
from global_ctl.options import Options
from global_ctl.phrases import counted, listed
from global_ctl.strategies import DEFAULT, one_shot

if TYPE_CHECKING:
    from ezsegway.result import Result
    from ezsegway.service.client import Client, ServiceStatus
    from global_ctl.service.storage.records import Update

DEFAULT_CONFIG = Path("service")
TIMEOUT_S = 30.0

Config = Annotated[
    Path,
    Option(
        "--config",
        "-c",
        metavar="PATH",
        envvar="EZSEGWAY_CONFIG",
        help="An operator's file, or the folder from init.",
    ),
]
Timeout = Annotated[
    float, Option(metavar="SECONDS", min=0.1, help="Give up on a controller silent for this long.")
]
Wait = Annotated[bool, Option(help="Stay until the update has ended.")]


def register(app: typer.Typer) -> None:
    for command in (apply, status, current, history, abort, rollback, backup):
        app.command(rich_help_panel="As a service")(command)


def apply(
    target: Annotated[Path, Argument(metavar="SCENARIO", help="Its new paths are the target.")],
    config: Config = DEFAULT_CONFIG,
    strategy: flags.Strategy = DEFAULT,
    json: flags.Json = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Show the plan; change nothing.")] = False,
    force: Annotated[
        bool, Option("--force", help="Ignore its old paths, and withdraw the flows it leaves out.")
    ] = False,
    partial: Annotated[
        bool, Option("--partial", help="Leave the flows that it does not list as they are.")
    ] = False,
    old: Annotated[bool, Option("--old", help="Force its old paths and policy.")] = False,
    without: Annotated[
        list[str] | None, Option(metavar="SWITCH", help="Vouch that this switch is dead.")
    ] = None,
    wait: Wait = True,
    split: flags.Split = True,
    settings: flags.Settings = None,
    time_limit: flags.TimeLimit = Options.time_limit_s,
    timeout: Timeout = TIMEOUT_S,
) -> None:
    """Move the network to a target configuration. Its old paths must be the ones in force."""
    from ezsegway.formats.matches import fragment_warnings
    from ezsegway.formats.scenario import load_scenario

    scenario, options = load_scenario(target), flags.options(split, settings, time_limit)
    _show_warnings({"warnings": fragment_warnings(scenario.flows)})
    how: dict[str, Any] = {"options": options, "without": without or ()}
    how |= {"force": force, "partial": partial, "old": old}
    with connect(config, timeout) as client:
        if dry_run:
            show_plan(client.dry_run(scenario, strategy, **how), json)
        update = client.apply(scenario, strategy, wait=wait, progress=show_progress, **how)
    show_outcome(update, json)


def status(
    config: Config = DEFAULT_CONFIG, json: flags.Json = False, timeout: Timeout = TIMEOUT_S
) -> None:
    """Say what the controller is doing, and what has failed."""
    with connect(config, timeout) as client:
        now = client.status()
    if json:
        print(jsonlib.dumps(asdict(now) | {"updates": [_facts(each) for each in now.updates]}))
        return
    print(_headline(now))
    for what, names in (
        ("no answer from", now.absent),
        ("links down", ["-".join(link) for link in now.links_down]),
        ("broken and withdrawn", now.withdrawn),
    ):
        if names:
            print(f"{what}: {listed(names)}")
    for warning in now.warnings:
        print(f"warning: {warning}")
    for update in now.updates:
        print(_line(update))


def current(
    config: Config = DEFAULT_CONFIG,
    out: Annotated[Path | None, Option("--out", "-o", metavar="FILE")] = None,
    measured: Annotated[
        bool, Option("--measured", help="Give the rates that the switches counted as volumes.")
    ] = False,
    timeout: Timeout = TIMEOUT_S,
) -> None:
    """Write the configuration in force as a scenario: change its new paths, and apply it."""
    from ezsegway.formats.saving import save_scenario, scenario_to_json

    with connect(config, timeout) as client:
        scenario = client.current(measured=measured)
    if out:
        save_scenario(scenario, out)
    else:
        print(scenario_to_json(scenario), end="")


def history(
    config: Config = DEFAULT_CONFIG,
    limit: Annotated[int, Option(metavar="N", min=1, max=10**9, help="The latest N.")] = 20,
    json: flags.Json = False,
    timeout: Timeout = TIMEOUT_S,
) -> None:
    """List the updates, oldest first."""
    with connect(config, timeout) as client:
        for each in client.history(limit):
            when = f"{each.submitted[:19]}Z {each.operator}"
            print(jsonlib.dumps(_facts(each)) if json else f"{when} {_line(each)}")


def abort(
    update: Annotated[int | None, Argument(help="Default: the one that is running.")] = None,
    config: Config = DEFAULT_CONFIG,
    json: flags.Json = False,
    timeout: Timeout = TIMEOUT_S,
) -> None:
    """Stop an update where it stands, which is safe, or take it off the queue."""
    with connect(config, timeout) as client:
        ended = client.abort(update)
    print(jsonlib.dumps(_facts(ended)) if json else _line(ended))


def rollback(
    update: Annotated[int | None, Argument(help="Default: the last one that started.")] = None,
    config: Config = DEFAULT_CONFIG,
    strategy: flags.Strategy = DEFAULT,
    json: flags.Json = False,
    wait: Wait = True,
    split: flags.Split = True,
    settings: flags.Settings = None,
    time_limit: flags.TimeLimit = Options.time_limit_s,
    timeout: Timeout = TIMEOUT_S,
) -> None:
    """Return, as safely as ever, to the configuration from before an update."""
    options = flags.options(split, settings, time_limit)
    with connect(config, timeout) as client:
        undo = client.rollback(update, strategy, options=options, wait=wait, progress=show_progress)
    show_outcome(undo, json)


def backup(
    file: Annotated[Path, Argument(metavar="FILE", help="A new file.")],
    config: Config = DEFAULT_CONFIG,
    timeout: Timeout = TIMEOUT_S,
) -> None:
    """Copy the controller's store while it runs."""
    with connect(config, timeout) as client:
        client.backup(file)
    print(f"wrote {file}")


def connect(config: Path, timeout_s: float) -> "Client":
    from ezsegway.service.client import Client

    return Client(config, timeout_s=timeout_s, on_silence=say_silence(timeout_s))


def say_silence(timeout_s: float) -> Callable[[str], None]:
    def say(cause: str) -> None:
        print(f"{cause} (trying for up to {timeout_s:g} s)", file=sys.stderr, flush=True)

    return say


def _headline(now: "ServiceStatus") -> str:
    troubles = [
        f"{counted(len(which), noun)} {state}".strip()
        for which, noun, state in (
            (now.absent, "agent", "absent"),
            (now.links_down, "link", "down"),
            (now.warnings, "warning", ""),
        )
        if which
    ]
    state = "; ".join(filter(None, [", ".join(troubles), now.unsettled]))
    agents = f"{now.switches - len(now.absent)} of {counted(now.switches, 'agent')} answer"
    return f"{state or 'in step with the switches'}: {counted(now.flows, 'flow')}, {agents}"


def _facts(update: "Update") -> dict[str, Any]:
    return asdict(update) | {"unsafe": update.unsafe}


def _line(update: "Update") -> str:
    name = f"{update.name}: {update.cause}" if update.cause else update.name
    line = f"update {update.number} ({name}, by {update.strategy}): {update.state}"
    if update.update_ms is None:
        line += f": {update.reason}" if update.reason else ""
    else:
        line += f" in {update.update_ms:.1f} ms, {counted(update.flows_changed, 'flow')} changed"
        line += f", on attempt {update.attempts} ({update.reason})" if update.reason else ""
    if update.attempts and (unsaved := update.notes.get("unsaved")):
        line += f"; not saved: {listed(unsaved)}"
    return f"{line}; unsafe" if update.unsafe else line


def _show_warnings(notes: Mapping[str, Any]) -> dict[str, Any]:
    """Print the warnings among the notes, and return the other notes."""
    others = dict(notes)
    for warning in others.pop("warnings", ()):
        print(f"warning: {warning}", file=sys.stderr)
    return others


def show_progress(update: "Update", doing: str) -> None:
    print(f"update {update.number}: {doing}", file=sys.stderr, flush=True)


def show_outcome(update: "Update", json: bool) -> None:
    notes = _show_warnings(update.notes)
    lines = [_line(update), *(f"{key.replace('_', ' ')}: {value}" for key, value in notes.items())]
    print(jsonlib.dumps(_facts(update)) if json else "\n  ".join(lines))
    raise typer.Exit(0 if update.state == "done" or not update.state.ended else 1)


def show_plan(result: "Result", json: bool) -> None:
    from ezsegway.cli.running import as_text
    from ezsegway.explain import plan_to_dict, plan_to_text

    plan = result.plan and replace(result.plan, notes=_show_warnings(result.plan.notes))
    unsafe = bool(plan) and result.strategy == one_shot.NAME
    if json:
        facts = result.to_dict() | (plan_to_dict(result.plan) if result.plan else {})
        print(jsonlib.dumps(facts | {"unsafe": unsafe}))
    else:
        first, *rest = as_text(replace(result, plan=plan)).split("\n")
        first += "; unsafe" if unsafe else ""
        print(first, *rest, *(plan_to_text(plan) if plan else ()), sep="\n")
    raise typer.Exit(0 if result.plan else 1)
