"""Reading a scenario, and checking that it makes sense."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ezsegway.formats import sections
from ezsegway.formats.documents import read_document
from ezsegway.formats.matches import check_overlaps, parse_match
from ezsegway.formats.schema import FlowEntry, NetworkEntry, ShareEntry, scenario_model
from global_ctl.errors import InputError
from global_ctl.model import MBPS, Flow, Link, Network, Route, Scenario, make_routes

_SHARE_TOLERANCE = 1e-3


def load_scenario(path: str | PathLike[str]) -> Scenario:
    """Read a scenario file. Raises `InputError`, naming the file, the place and the cause."""
    data = read_document(Path(path))
    with _within(str(path)):
        return scenario_from_dict(data, Path(path).stem)


def scenario_from_dict(data: Any, name: str = "scenario") -> Scenario:
    """The scenario that a file holding `data` describes; `name` serves if it gives none."""
    try:
        entry = scenario_model().model_validate(data)
    except ValidationError as error:
        raise InputError(_explain(error, data)) from None
    network = _network(entry.network)
    flows: dict[str, Flow] = {}
    for flow in entry.flows:
        with _within(f"flow {flow.id}"):
            if flow.id in flows:
                raise InputError("duplicate id")
            flows[flow.id] = _flow(flow, network)
    check_overlaps(flows.values())
    modules = sections.modules()
    given = {key: section for key in modules if (section := getattr(entry, key)) is not None}
    plain = {key: section.model_dump(mode="json") for key, section in given.items()}
    scenario = Scenario(entry.name or name, network, tuple(flows.values()), plain)
    for key, section in given.items():
        if hasattr(modules[key], "check"):
            with _within(key):
                modules[key].check(section, scenario)
    return scenario


@contextmanager
def _within(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _explain(error: ValidationError, data: Any) -> str:
    first = error.errors()[0]
    place: list[str] = []
    for key in first["loc"]:
        if isinstance(key, int):
            data = data[key] if isinstance(data, list) and key < len(data) else None
            if isinstance(data, dict) and place[-1] == "flows" and "id" in data:
                place[-1] = f"flow {data['id']}"
            elif isinstance(data, dict) and place[-1] == "links":
                place[-1] = f"link {data.get('a')}-{data.get('b')}"
            else:
                place[-1] += f"[{key}]"
        elif isinstance(data, dict):
            data = data.get(key)
            place.append(key)
    return ": ".join([*place, first["msg"]])


def _network(entry: NetworkEntry) -> Network:
    links: dict[frozenset[str], Link] = {}
    for link in entry.links:
        ends = frozenset((link.a, link.b))
        if len(ends) == 1 or ends in links:
            cause = "is listed twice" if ends in links else "joins a switch to itself"
            raise InputError(f"link {link.a}-{link.b} {cause}")
        links[ends] = Link(link.a, link.b, round(link.capacity_mbps * MBPS), link.delay_ms)
    network = Network(tuple(links.values()), entry.controller, entry.positions)
    for key, names in (("controller", [entry.controller]), ("positions", entry.positions)):
        for name in names:
            if name is not None and name not in network.neighbours:
                raise InputError(f"network: {key}: unknown switch {name}")
    return network


def _flow(entry: FlowEntry, network: Network) -> Flow:
    volume = round(entry.volume_mbps * MBPS)
    with _within("old"):
        old = _routes(volume, entry.old, entry.waypoints, network)
    with _within("new"):
        new = _routes(volume, entry.new, entry.waypoints, network)
    ends = dict.fromkeys((route.path[0], route.path[-1]) for route in old + new)
    if not ends:
        raise InputError("old and new are both empty")
    if len(ends) > 1:
        raise InputError("its paths' ends differ: " + " and ".join(f"{a} to {b}" for a, b in ends))
    return Flow(entry.id, volume, old, new, tuple(entry.waypoints), parse_match(entry.match))


def _routes(
    volume: int, entries: Sequence[Any], waypoints: Sequence[str], network: Network
) -> tuple[Route, ...]:
    shares: dict[tuple[str, ...], float] = {}
    if entries and isinstance(entries[0], ShareEntry):
        for entry in entries:
            shares[tuple(entry.path)] = shares.get(tuple(entry.path), 0) + entry.share
        if abs(sum(shares.values()) - 1) > _SHARE_TOLERANCE * len(entries):
            raise InputError(f"the shares sum to {sum(shares.values()):g}, not 1")
    elif entries:
        shares[tuple(entries)] = 1
    for path in shares:
        _check_path(path, waypoints, network)
    return make_routes(volume, {path: share for path, share in shares.items() if share})


def _check_path(path: Sequence[str], waypoints: Sequence[str], network: Network) -> None:
    for switch in (*path, *waypoints):
        if switch not in network.neighbours:
            raise InputError(f"unknown switch {switch}")
    if len(path) < 2:
        raise InputError("a path needs at least two switches")
    if len(set(path)) < len(path):
        raise InputError(f"the path repeats {next(s for s in path if path.count(s) > 1)}")
    for a, b in pairwise(path):
        if b not in network.neighbours[a]:
            raise InputError(f"no link {a}-{b}")
    rest = iter(path)
    for waypoint in waypoints:
        if waypoint not in rest:
            raise InputError(f"the path misses waypoint {waypoint}, or passes it out of order")
