"""Telling what kind of source a network comes from, and reading it."""

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ezsegway.formats.documents import YAML_SUFFIXES, parse_document, read_text
from ezsegway.formats.limits import MAX_AMOUNT
from ezsegway.formats.scenario import scenario_from_dict
from ezsegway.networks.building import build, read_demands
from ezsegway.networks.raw_graph import RawGraph
from ezsegway.networks.readers import gml, graphs, hub, lists, rocketfuel
from ezsegway.networks.topology import Demand, Topology
from ezsegway.workloads import networks as built_in
from global_ctl.errors import InputError
from global_ctl.model import Scenario
from global_ctl.phrases import suggestion, within

if TYPE_CHECKING:
    import networkx

_KINDS = {
    **dict.fromkeys((".json", *YAML_SUFFIXES), "document"),
    **dict.fromkeys((".graphml", ".xml"), "graphml"),
    **dict.fromkeys((".csv", ".tsv"), "csv"),
    ".gml": "gml",
    ".intra": "rocketfuel",
}
_PARSERS = {"graphml": graphs.parse_graphml, "gml": gml.parse, "rocketfuel": rocketfuel.parse}
_SIGNS = {
    "document": re.compile(r"\A\s*[{\[]|^(network|links|nodes):", re.MULTILINE),
    "graphml": re.compile(r"\A\s*<"),
    "gml": re.compile(r"^\s*graph\s*\[", re.MULTILINE),
    "rocketfuel": re.compile(r"\A(\S+ \S+ [\d.]+\n){2}"),
}


def load_network(
    source: "str | os.PathLike[str] | networkx.Graph[Any]",
    *,
    demands: str | os.PathLike[str] | None = None,
    capacity_mbps: float | None = None,
    delay_ms: float | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Topology:
    """A network, its demands if it has any, and what was assumed. Raises `InputError`.

    `source` is a built-in name (`b4`, `fat-tree:4`), a TopoHub name (`topozoo/Abilene`, `polska`),
    a networkx graph, or a file: a scenario or its bare network, node-link JSON, GraphML, GML,
    Rocketfuel, or a CSV list of links. `demands` is a CSV list that replaces the source's own.
    `capacity_mbps` and `delay_ms` are for the links whose own cannot be told. `encoding` and
    `decimal` ("." or ",") settle what a file leaves ambiguous.
    """
    for what, value in (("capacity", capacity_mbps), ("delay", delay_ms)):
        if value is not None and not 0 <= value <= MAX_AMOUNT:
            raise InputError(f"the {what} must be from 0 to {MAX_AMOUNT:,.0f}, not {value:g}")
    if decimal not in (None, ".", ","):
        raise InputError(f'the decimal mark must be "." or ",", not "{decimal}"')
    if isinstance(source, str | os.PathLike):
        origin = os.fspath(source)
        name, found = _read(origin, encoding, decimal, capacity_mbps is None)
    elif hasattr(source, "is_directed"):
        origin = name = str(source.name or "graph")
        with within(origin):
            found = graphs.from_networkx(source)
    else:
        raise InputError(f"a network is a name, a file or a graph, not {type(source).__name__}")
    rows = None if demands is None else lists.read_demands(Path(demands), encoding, decimal)
    if isinstance(found, RawGraph):
        return build(name, origin, found, rows, capacity_mbps, delay_ms)
    assumed = []
    if capacity_mbps is not None or delay_ms is not None:
        assumed.append("every link has its own capacity and delay, and keeps them")
    own = _demands_of(found) if rows is None else read_demands(rows, found.network, assumed)
    return Topology(found.name, found.network, own, tuple(assumed))


def _read(
    source: str, encoding: str | None, decimal: str | None, derive_capacities: bool
) -> tuple[str, RawGraph | Scenario]:
    """A file goes before a name; a folder, which only Rocketfuel maps are, goes after."""
    path = Path(source)
    if not os.path.exists(path) or path.is_dir():
        if built_in.is_built_in(source):
            name = source.lower().replace(":", "-")
            return name, Scenario(name, built_in.built_in(source), ())
        if key := hub.find(source):
            return hub.short_name(key), hub.read(key)
        if not os.path.exists(path):
            hint = "" if path.suffix else suggestion(source, [*built_in.NAMES, *hub.names()])
            raise InputError(f"{source}: no such file, built-in network or TopoHub name{hint}")
    if path.is_dir() or path.name == rocketfuel.WEIGHTS:
        path = rocketfuel.latencies_beside(path)
    text = read_text(path, encoding)
    with within(path):
        found = _parse(text, path, decimal)
    if path.name != rocketfuel.LATENCIES or not isinstance(found, RawGraph):
        return path.stem, found
    if derive_capacities and (weights := path.with_name(rocketfuel.WEIGHTS)).is_file():
        rocketfuel.add_capacities(found, weights, encoding)
    return path.resolve().parent.name, found


def _parse(text: str, path: Path, decimal: str | None) -> RawGraph | Scenario:
    if not text.strip():
        raise InputError("the file is empty")
    kind = _KINDS.get(path.suffix.lower()) or next(
        (kind for kind, sign in _SIGNS.items() if sign.search(text)), "csv"
    )
    if kind == "csv":
        return lists.parse_links(text, decimal)
    if kind != "document":
        return _PARSERS[kind](text)
    data = parse_document(text, path.suffix)
    if isinstance(data, dict) and "nodes" in data:
        return graphs.from_node_link(data)
    if isinstance(data, dict) and "network" not in data and "links" in data:
        data = {"network": data}
    if isinstance(data, dict):
        data = {"flows": []} | data
    return scenario_from_dict(data, path.stem)


def _demands_of(scenario: Scenario) -> tuple[Demand, ...]:
    """The flows that send at the start."""
    return tuple(
        Demand(flow.old[0].path[0], flow.old[0].path[-1], flow.volume, flow.id)
        for flow in scenario.flows
        if flow.old
    )
