"""`check`, `schema`, `import`, `reroute` and `rebalance`: the way to a scenario file."""

import io
import json as jsonlib
import re
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from ezsegway import updates
from ezsegway.cli import flags
from ezsegway.formats.matches import fragment_warnings
from ezsegway.formats.saving import save_scenario, scenario_to_json
from ezsegway.formats.scenario import load_scenario
from ezsegway.formats.schema import scenario_schema
from global_ctl import targets
from global_ctl.errors import InputError, Refusal
from global_ctl.model import Arc, Network, Scenario
from global_ctl.names import Switches, lookalikes
from global_ctl.phrases import counted
from global_ctl.planning.capacity import check_target
from global_ctl.targets.target import peak_utilisation

Source = Annotated[Path, Argument(metavar="SCENARIO", help="A scenario file.")]
Out = Annotated[
    Path | None,
    Option("--out", "-o", metavar="FILE", help="Write here, as JSON or YAML. Default: print JSON."),
]
Force = Annotated[bool, Option("--force", help="Replace FILE if it is there.")]
After = Annotated[
    bool, Option("--after", help="Start from the scenario's new paths, as if its update were done.")
]


def register(app: typer.Typer) -> None:
    app.command()(check)
    app.command()(schema)
    app.command("import")(import_network)
    app.command()(reroute)
    app.command()(rebalance)


def check(scenarios: flags.Scenarios, json: flags.Json = False) -> None:
    """Check that scenario files are well formed, and say what each holds."""
    all_valid = True
    for path in scenarios:
        try:
            scenario = load_scenario(path)
        except InputError as error:
            all_valid = False
            print(f"error: {error}", file=sys.stderr)
            if json:
                print(jsonlib.dumps({"file": str(path), "valid": False, "error": str(error)}))
            continue
        warnings = [f"{x} are different switches" for x in lookalikes(scenario.network.switches)]
        warnings += fragment_warnings(scenario.flows)
        try:
            check_target(scenario)
        except Refusal as refusal:
            warnings.append(f"the update will be refused, as {refusal}")
        if json:
            facts = {"file": str(path), "valid": True, **_facts(scenario), "warnings": warnings}
            print(jsonlib.dumps(facts))
        else:
            print(f"{path}: valid", _summary(scenario), *warnings, sep="\n  ")
    raise typer.Exit(0 if all_valid else 2)


def schema() -> None:
    """Print the JSON Schema of a scenario file."""
    print(jsonlib.dumps(scenario_schema(), indent=2))


def import_network(
    network: Annotated[
        str,
        Argument(
            metavar="NETWORK",
            help="A GraphML, GML, DOT, node-link JSON, SNDlib, REPETITA, Rocketfuel, P4 tutorial "
            "or CSV file, or a name such as topozoo/Abilene, sndlib/polska or b4.",
        ),
    ],
    demands: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="A CSV list (source, target, volume_mbps, and any match fields), a traffic "
            "matrix, or an SNDlib or REPETITA file.",
        ),
    ] = None,
    time: Annotated[
        str | None,
        Option(metavar="WHEN", help="Of demands at several times: a time, its number, or peak."),
    ] = None,
    order: Annotated[
        Path | None, Option(metavar="FILE", help="The names of a matrix's rows, one a line.")
    ] = None,
    unit: Annotated[
        str | None,
        Option(metavar="RATE", help="For capacities and volumes that give none, such as kbps."),
    ] = None,
    capacity_mbps: Annotated[
        float | None, Option(metavar="MBPS", help="For links that give no capacity.")
    ] = None,
    delay_ms: Annotated[
        float | None, Option(metavar="MS", help="For links with no delay, length or coordinates.")
    ] = None,
    encoding: Annotated[
        str | None, Option(metavar="NAME", help="The files' code page, such as cp1250.")
    ] = None,
    decimal: Annotated[
        str | None, Option(metavar=".|,", help="The decimal mark in CSV files.")
    ] = None,
    out: Out = None,
    force: Force = False,
) -> None:
    """Make a scenario of a network, with each demand on its shortest path."""
    from ezsegway.networks import load_network

    _check_free(out, force)
    topology = load_network(
        network,
        demands=demands,
        capacity_mbps=capacity_mbps,
        delay_ms=delay_ms,
        encoding=encoding,
        decimal=decimal,
        unit=unit,
        time=time,
        order=order,
    )
    notes = [f"assumed: {line}" for line in topology.assumed]
    if not topology.demands:
        notes.append("no traffic yet: give --demands, or make some up with `ezsegway generate`")
    _write(topology.scenario(), out, notes)


def reroute(
    scenario: Source,
    link: Annotated[
        list[str] | None, Option(metavar="A-B", help="A link to keep off. May be repeated.")
    ] = None,
    switch: Annotated[
        list[str] | None, Option(metavar="NAME", help="A switch to go round. May be repeated.")
    ] = None,
    peak: Annotated[
        float, Option(metavar="PERCENT", help="Fill no link beyond this on the new paths.")
    ] = 100,
    withdraw: Annotated[
        bool, Option("--withdraw", help="Withdraw the flows that have no way round.")
    ] = False,
    after: After = False,
    out: Out = None,
    force: Force = False,
) -> None:
    """Make an update that takes the traffic off some links or switches."""
    if not link and not switch:
        raise InputError("give at least one --link A-B or --switch NAME")
    _check_free(out, force)
    start = _start(scenario, after)
    links = [_ends(text, start.network) for text in link or ()]
    avoid = partial(targets.reroute, links=links, switches=switch or (), withdraw=withdraw)
    _make(partial(avoid, start, peak=peak / 100), out)


def rebalance(
    scenario: Source,
    peak: Annotated[
        float | None,
        Option(metavar="PERCENT", help="Stop at this utilisation. Default: the lowest found."),
    ] = None,
    after: After = False,
    out: Out = None,
    force: Force = False,
) -> None:
    """Make an update that lowers the peak utilisation."""
    _check_free(out, force)
    share = None if peak is None else peak / 100
    _make(partial(targets.rebalance, _start(scenario, after), peak=share), out)


def _start(path: Path, after: bool) -> Scenario:
    scenario = load_scenario(path)
    if not scenario.flows:
        raise InputError(f"{path}: has no flows; import the network with --demands")
    return targets.settled(scenario) if after else scenario


def _ends(text: str, network: Network) -> Arc:
    """Names may hold the separator, so the network tells where the first one ends."""
    switches = Switches(network.switches)
    cuts = [(text[: x.start()], text[x.end() :]) for x in re.finditer(r"->|[-,:\s]", text)]
    cuts.sort(key=lambda cut: -sum(map(switches.knows, cut)))
    if not cuts:
        raise InputError(f"--link {text}: expected two switches, as A-B")
    named = [(switches[a], switches[b]) for a, b in cuts if switches.knows(a) and switches.knows(b)]
    links = [arc for arc in named if arc in network.capacity]
    if len(links) > 1:
        choices = " or ".join(f"{a},{b}" for a, b in links)
        raise InputError(f"--link {text} could be more than one link; write {choices}")
    return (links or cuts)[0]


def _make(find: Callable[[], targets.Target], out: Path | None) -> None:
    """A target that the planner refuses is still written: another strategy may reach it."""
    try:
        target = find()
    except Refusal as refusal:
        print(f"refused: {refusal}", file=sys.stderr)
        raise typer.Exit(1) from None
    _write(target.scenario, out, list(target.notes))
    if reason := updates.plan(target.scenario).reason:
        print(f"  but the default strategy has no safe way there: {reason}", file=sys.stderr)
        raise typer.Exit(1)


def _check_free(out: Path | None, force: bool) -> None:
    if out and out.is_file() and not force:
        raise InputError(f"{out} exists; give another --out, or --force")


def _write(scenario: Scenario, out: Path | None, notes: list[str]) -> None:
    if out:
        save_scenario(scenario, out)
    else:
        # JSON is UTF-8, whatever the locale.
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        sys.stdout.write(scenario_to_json(scenario))
    print(f"{out or scenario.name}: {_summary(scenario)}", *notes, sep="\n  ", file=sys.stderr)


def _facts(scenario: Scenario) -> dict[str, Any]:
    return {
        "name": scenario.name,
        "switches": len(scenario.network.switches),
        "links": len(scenario.network.links),
        "flows": len(scenario.flows),
        "changing_flows": sum(flow.changes for flow in scenario.flows),
        "old_peak": peak_utilisation(scenario, new=False)[0],
        "new_peak": peak_utilisation(scenario, new=True)[0],
    }


def _summary(scenario: Scenario) -> str:
    network, changing = scenario.network, sum(flow.changes for flow in scenario.flows)
    sizes = {"switch": network.switches, "link": network.links, "flow": scenario.flows}
    text = ", ".join(counted(len(things), noun) for noun, things in sizes.items())
    if not scenario.flows:
        return text
    peaks = (peak_utilisation(scenario, new) for new in (False, True)[: 1 + bool(changing)])
    told = ", then ".join(f"{peak:.1%}" + (f" on {arc}" if arc else "") for peak, arc in peaks)
    return f"{text}, {changing or 'none'} changing; peak utilisation {told}"
