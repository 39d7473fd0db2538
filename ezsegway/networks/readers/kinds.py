"""Telling a file's format, by its suffix or by what only that format has."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ezsegway.formats.documents import YAML_SUFFIXES, parse_document, read_text
from ezsegway.formats.scenario import scenario_from_dict
from ezsegway.networks.hosts import Endpoints
from ezsegway.networks.options import Options
from ezsegway.networks.raw_graph import Edge, RawGraph, RawTraffic
from ezsegway.networks.readers import dot, gml, graphs, intra, p4_tutorials, repetita, sndlib
from ezsegway.networks.readers.tabular import lists, matrices
from ezsegway.networks.readers.xml_syntax import parse_xml
from global_ctl.errors import InputError
from global_ctl.model import Scenario
from global_ctl.phrases import within

_NETWORKS = (
    "a scenario, node-link JSON, GraphML, GML, DOT (YATES), SNDlib (native and XML), REPETITA, "
    "Rocketfuel, an ez-Segway latency matrix, a P4 tutorial's topology.json, and a CSV list of "
    "links under a header such as a,b,capacity_mbps,delay_ms"
)
_TRAFFIC = (
    "a CSV list under a header such as source,target,volume_mbps, a square matrix, one matrix a "
    "line, SNDlib (native and XML), and REPETITA"
)
_NOT_READ = {
    "a Mininet script": re.compile(r"^[ \t]*(from|import) mininet\b|\.addLink\(", re.MULTILINE),
    "the output of dump-flows": re.compile(
        r"^(NXST|OFPST)_FLOW |\b(cookie|priority|table|in_port)=.{0,500}\bactions=", re.MULTILINE
    ),
}
_DOCUMENT = re.compile(r"\A\s*[{\[]|^(network|links|nodes|topology):", re.MULTILINE)
_XML = re.compile(r"\s*<")
_GML = re.compile(r"^[ \t]*graph\s*\[", re.MULTILINE)
_BY_SUFFIX: dict[str, Callable[[str], RawGraph]] = {
    ".gml": gml.parse,
    ".dot": dot.parse,
    ".gv": dot.parse,
    ".intra": intra.parse,
    ".graphml": lambda text: graphs.from_graphml(parse_xml(text)),
}


def parse_network(text: str, path: Path, decimal: str | None) -> RawGraph | Scenario:
    suffix = path.suffix.lower()
    if not text.strip():
        raise InputError("the file is empty")
    if suffix in (".json", *YAML_SUFFIXES):
        return _from_document(parse_document(text, suffix), path.stem)
    if suffix in _BY_SUFFIX:
        return _BY_SUFFIX[suffix](text)
    if repetita.is_graph(text):
        return repetita.parse_graph(text)
    if repetita.is_demands(text):
        raise InputError("holds REPETITA's demands; give it with --demands, after its .graph file")
    if sndlib.is_native(text):
        return sndlib.parse_native(text)
    if suffix not in (".csv", ".tsv") and (found := _by_content(text, path)):
        return found
    if found := lists.parse_links(text, decimal):
        return found
    raise _not_read(_NETWORKS, "no header row names the two ends of a link")


def _by_content(text: str, path: Path) -> RawGraph | Scenario | None:
    if path.suffix.lower() == ".xml" or _XML.match(text):
        root = parse_xml(text)
        if sndlib.is_xml(root):
            return sndlib.from_xml(root)
        if root.tag.rpartition("}")[2] != "graphml":
            raise _not_read(_NETWORKS, "its XML is neither GraphML nor SNDlib's")
        return graphs.from_graphml(root)
    if dot.is_dot(text):
        return dot.parse(text)
    _refuse_known(text, _NETWORKS)
    if _DOCUMENT.search(text):
        return _from_document(parse_document(text), path.stem)
    if _GML.search(text):
        return gml.parse(text)
    return intra.parse_unnamed(text)


def _from_document(data: Any, name: str) -> RawGraph | Scenario:
    if not isinstance(data, dict):
        raise _not_read(_NETWORKS, "it is not a JSON or YAML object")
    if "nodes" in data:
        return graphs.from_node_link(data)
    if p4_tutorials.is_topology(data):
        return p4_tutorials.from_topology(data)
    if data.keys() & {"network", "flows"}:
        return scenario_from_dict({"flows": []} | data, name)
    if data.keys() >= {"hosts", "switches", "links"}:
        raise _not_read(_NETWORKS, "it is a MiniEdit file")
    if isinstance(data.get("topology"), dict) and "nodes" in data["topology"]:
        raise _not_read(_NETWORKS, "it is a containerlab topology")
    if "links" not in data or data.keys() & {"switches", "devices", "routers"}:
        raise _not_read(_NETWORKS, 'it has no "network", and no "nodes" with "links"')
    return scenario_from_dict({"network": data, "flows": []}, name)


def read_traffic(
    path: Path, endpoints: Endpoints, options: Options, assumed: list[str]
) -> RawTraffic:
    text = read_text(path, options.encoding)
    order = (
        matrices.read_order(options.order, endpoints, options.encoding) if options.order else None
    )
    with within(path):
        if not text.strip():
            raise InputError("the file is empty")
        if (rows := _of_other_tools(text, endpoints, assumed)) is not None:
            matrices.refuse_choices(options)
            found = RawTraffic(rows)
        else:
            found = _tabular(text, endpoints, order, options, assumed)
    return found._replace(rows=[x._replace(place=f"{path}: {x.place}") for x in found.rows])


def _of_other_tools(text: str, endpoints: Endpoints, assumed: list[str]) -> list[Edge] | None:
    if repetita.is_demands(text):
        return repetita.parse_demands(text, endpoints.nodes)
    if repetita.is_graph(text):
        raise InputError("is a REPETITA network; its demands are in a .demands file")
    if sndlib.is_native(text):
        rows = sndlib.parse_native(text).demands
    elif _XML.match(text) and sndlib.is_xml(root := parse_xml(text)):
        rows = sndlib.from_xml(root).demands
    else:
        return None
    if not rows:
        assumed.append("the file of demands lists none")
    return rows


def _tabular(
    text: str, endpoints: Endpoints, order: list[str] | None, options: Options, assumed: list[str]
) -> RawTraffic:
    # A matrix of switches a and b has a header that names two ends, but no volume.
    if not lists.has_volumes(text):
        if found := matrices.parse(text, endpoints, order, options, assumed):
            return found
        _refuse_known(text, _TRAFFIC)
    rows = lists.parse_demands(text, options, assumed)
    if rows is None:
        raise _not_read(_TRAFFIC, "no header row names the two ends of a demand")
    return RawTraffic(rows)


def _refuse_known(text: str, formats: str) -> None:
    for kind, sign in _NOT_READ.items():
        if sign.search(text):
            raise _not_read(formats, f"it is {kind}")


def _not_read(formats: str, why: str) -> InputError:
    return InputError(f"this format is not read: {why}. These are read: {formats}")
