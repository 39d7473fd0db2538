"""Reading a scenario, and checking that it makes sense."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ezsegway.formats import sections
from ezsegway.formats.documents import read_document
from ezsegway.formats.faults import explain
from ezsegway.formats.limits import MAX_FLOWS
from ezsegway.formats.matches import parse_prioritised
from ezsegway.formats.schema import (
    SCENARIO_FORMAT,
    FlowEntry,
    NetworkEntry,
    ScenarioEntry,
    ShareEntry,
    scenario_model,
)
from global_ctl.errors import InputError
from global_ctl.gc_pause import gc_paused
from global_ctl.matches import check_overlaps
from global_ctl.model import MBPS, Flow, Link, Network, Route, Scenario, make_routes
from global_ctl.names import Switches
from global_ctl.phrases import shown, within
from global_ctl.validation import check_ends, check_path
from protocol.rules import Match

# Each share may have been rounded, as 0.333 is.
_ROUNDING_OF_A_SHARE = 1e-3
_MOST_ROUNDING = 0.05
_MOST_FAULTS = 10
_NETWORK_SUFFIXES = (".csv", ".dot", ".gml", ".graph", ".graphml", ".intra")
_ONLY_A_NETWORK = "this is a network, not a scenario; `ezsegway import` makes one of it"


def load_scenario(path: str | PathLike[str]) -> Scenario:
    """Read a JSON or YAML file. Raises `InputError`, naming the file, the place and the cause."""
    if Path(path).suffix.lower() in _NETWORK_SUFFIXES:
        raise InputError(f"{path}: {_ONLY_A_NETWORK}")
    with gc_paused():
        data = read_document(Path(path))
        with within(path):
            return scenario_from_dict(data, Path(path).stem)


def scenario_from_dict(data: Any, name: str = "scenario") -> Scenario:
    """The scenario that a file holding `data` describes; `name` serves if it gives none."""
    entry = _entry(data)
    switches = Switches()
    with within("network"):
        network = _network(entry.network, switches)
    flows: dict[str, Flow] = {}
    for flow, (match, priority) in zip(entry.flows, _matches(entry.flows), strict=True):
        with within(f"flow {flow.id}"):
            if flow.id in flows:
                raise InputError("duplicate id")
            flows[flow.id] = _flow(flow, match, priority, network, switches)
    check_overlaps(flows.values())
    modules = sections.modules()
    given = {key: section for key in modules if (section := getattr(entry, key)) is not None}
    plain = {key: section.model_dump(mode="json") for key, section in given.items()}
    scenario = Scenario(entry.name or name, network, tuple(flows.values()), plain)
    for key, section in given.items():
        with within(key):
            if hasattr(modules[key], "check"):
                modules[key].check(section, scenario)
            if hasattr(modules[key], "expand"):
                scenario = modules[key].expand(scenario)
    return scenario


def _entry(data: Any) -> ScenarioEntry:
    if not isinstance(data, dict):
        raise InputError(
            f"a scenario is a JSON or YAML object with a network and flows, not {shown(data)}"
        )
    _check_kind(data)
    try:
        return scenario_model().model_validate(data)
    except ValidationError as error:
        raise InputError(explain(error, data)) from None


def _check_kind(data: dict[str, Any]) -> None:
    """The faults that make every other one beside the point."""
    version = data.get("format", SCENARIO_FORMAT)
    if type(version) is int and version > SCENARIO_FORMAT:
        raise InputError(
            f"format {shown(version)} is newer than this release, which reads format "
            f"{SCENARIO_FORMAT}; upgrade ezsegway"
        )
    if version != SCENARIO_FORMAT or version is True:
        raise InputError(f"format: must be the number {SCENARIO_FORMAT}, not {shown(version)}")
    if not data.keys() & {"network", "flows"} and data.keys() & {"nodes", "links"}:
        raise InputError(_ONLY_A_NETWORK)
    if isinstance(flows := data.get("flows"), list) and len(flows) > MAX_FLOWS:
        raise InputError(f"flows: lists more than the limit of {MAX_FLOWS:,}")


def _network(entry: NetworkEntry, switches: Switches) -> Network:
    links: dict[frozenset[str], Link] = {}
    for link in entry.links:
        a, b = switches.add(link.a), switches.add(link.b)
        ends = frozenset((a, b))
        if a == b:
            raise InputError(f"link {a}-{b} joins a switch to itself")
        if ends in links:
            raise InputError(f"link {a}-{b} is listed twice; one entry is both of its directions")
        links[ends] = Link(a, b, round(link.capacity_mbps * MBPS), link.delay_ms)
    with within("controller"):
        controller = None if entry.controller is None else switches[entry.controller]
    with within("positions"):
        positions = {switches[name]: place for name, place in (entry.positions or {}).items()}
    return Network(tuple(links.values()), controller, positions)


def _matches(entries: Sequence[FlowEntry]) -> list[tuple[Match, int]]:
    """Each flow's match and priority. A list from another tool may have several kinds of fault."""
    matches, faults = [], []
    for entry in entries:
        try:
            match, priority = parse_prioritised(entry.match) if entry.match else ((), None)
            if None not in (priority, entry.priority) and priority != entry.priority:
                raise InputError(f"priority is {entry.priority}, but {priority} in the match")
            matches.append((match, priority or entry.priority or 0))
        except InputError as error:
            faults.append(f"flow {entry.id}: {error}")
            if len(faults) == _MOST_FAULTS:
                break
    if faults:
        raise InputError("\n  ".join(faults))
    return matches


def _flow(
    entry: FlowEntry, match: Match, priority: int, network: Network, switches: Switches
) -> Flow:
    volume, routings = round(entry.volume_mbps * MBPS), []
    # Not `within`, which takes a quarter of the time with many flows.
    key = "waypoints"
    try:
        waypoints = tuple(switches[name] for name in entry.waypoints or ())
        for key in ("old", "new"):
            routings.append(_routes(volume, getattr(entry, key), waypoints, network, switches))
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    old, new = routings
    flow = Flow(entry.id, volume, old, new, waypoints, match, priority)
    check_ends(flow)
    return flow


def _routes(
    volume: int,
    entries: Sequence[Any],
    waypoints: Sequence[str],
    network: Network,
    switches: Switches,
) -> tuple[Route, ...]:
    shares: dict[tuple[str, ...], float] = {}
    if entries and type(entries[0]) is ShareEntry:
        for entry in entries:
            path = tuple(map(switches.__getitem__, entry.path))
            shares[path] = shares.get(path, 0) + entry.share
        total = sum(shares.values())
        if abs(total - 1) > min(_ROUNDING_OF_A_SHARE * len(entries), _MOST_ROUNDING):
            raise InputError(f"the shares sum to {total:g}, not 1")
    elif entries:
        shares[tuple(map(switches.__getitem__, entries))] = 1
    for path in shares:
        check_path(path, waypoints, network)
    return make_routes(volume, {path: share for path, share in shares.items() if share})
