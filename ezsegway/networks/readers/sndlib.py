"""SNDlib's networks and demand matrices, in its native format and in XML."""

import re
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from ezsegway.networks.raw_graph import Edge, RawGraph
from global_ctl.errors import InputError
from global_ctl.phrases import counted, shown, suggestion

_NATIVE = re.compile(r"\A\s*\?SNDlib native format|^[ \t]*NODES[ \t]*\([ \t]*$", re.MULTILINE)
_OTHER_TYPE = re.compile(r"\s*\?SNDlib native format; type: (?!network)(\w+)")
_OPENING = re.compile(r"([A-Z_]+)\s*\(\s*(\))?")
_ENDS = r"([^\s()]+)\s*\(\s*([^\s()]+)\s+([^\s()]+)\s*\)\s*"
_ROWS = {
    "NODES": (re.compile(r"([^\s()]+)(?:\s*\(\s*(\S+)\s+([^\s()]+)\s*\))?"), "id ( x y )"),
    "LINKS": (
        re.compile(_ENDS + r"([^\s()]+)(?:\s+[^\s()]+){3}\s*(?:\([^()]*\))?"),
        "id ( source target ) capacity cost routing_cost setup_cost ( modules )",
    ),
    "DEMANDS": (
        re.compile(_ENDS + r"\S+\s+(\S+)\s+\S+"),
        "id ( source target ) routing_unit value max_path_length",
    ),
}
_UNIT = re.compile(r"([KMGT]?)BITS?PERSEC(OND)?", re.IGNORECASE)
_ZERO = re.compile(r"0*\.?0*")


class _Item(NamedTuple):
    """A link with its installed capacity, or a demand with its value."""

    place: str
    id: str | None
    source: str
    target: str
    amount: str


def is_native(text: str) -> bool:
    return bool(_NATIVE.search(text))


def is_xml(root: Element) -> bool:
    return root.tag.rpartition("}")[2] == "network" and (
        "sndlib" in root.tag or root.find("{*}networkStructure") is not None
    )


def parse_native(text: str) -> RawGraph:
    if other := _OTHER_TYPE.match(text):
        raise InputError(f"is an SNDlib {other[1]}, not a network")
    nodes: list[tuple[str, Any]] = []
    items: dict[str, list[_Item]] = {"LINKS": [], "DEMANDS": []}
    section, depth, unit = "", 0, ""
    for number, whole in enumerate(text.split("\n"), 1):
        line, at = whole.partition("#")[0].strip(), f"line {number}"
        if not line or line.startswith("?"):
            continue
        if not depth:
            if not (opening := _OPENING.fullmatch(line)):
                raise InputError(f"{at}: expected a section such as NODES (, not {shown(line)}")
            section, depth = opening[1], 0 if opening[2] else 1
        elif line == ")":
            depth -= 1
        elif section == "META":
            key, _, value = line.partition("=")
            unit = value.strip() if key.strip() == "unit" else unit
        elif section not in _ROWS:
            depth += line.count("(") - line.count(")")
        elif not (row := _ROWS[section][0].fullmatch(line)):
            raise InputError(f"{at}: expected {_ROWS[section][1]}")
        elif section == "NODES":
            nodes.append((row[1], row.groups()[1:]))
        else:
            items[section].append(_Item(at, *row.groups()))
    if depth:
        raise InputError(f"not valid SNDlib: the file ends inside {section}")
    return _graph(nodes, items["LINKS"], items["DEMANDS"], unit)


def from_xml(root: Element) -> RawGraph:
    def text(element: Element, *steps: str) -> str:
        return element.findtext("/".join("{*}" + step for step in steps), "").strip()

    def items(kind: str, *amount: str) -> list[_Item]:
        return [
            _Item(
                f"{kind} {x.get('id', n)}",
                x.get("id"),
                text(x, "source"),
                text(x, "target"),
                text(x, *amount),
            )
            for n, x in enumerate(root.iterfind(f".//{{*}}{kind}s/{{*}}{kind}"), 1)
        ]

    drawn = root.find(".//{*}nodes[@coordinatesType='pixel']") is not None
    nodes = [
        (x.get("id", ""), None if drawn else [text(x, "coordinates", axis) for axis in "xy"])
        for x in root.iterfind(".//{*}nodes/{*}node")
    ]
    links, demands = items("link", "preInstalledModule", "capacity"), items("demand", "demandValue")
    return _graph(nodes, links, demands, text(root, "meta", "unit"))


def _graph(
    places: list[tuple[str, Any]], links: list[_Item], demands: list[_Item], unit: str
) -> RawGraph:
    nodes: dict[Hashable, Mapping[str, Any]] = {}
    for name, place in places:
        if not name or name in nodes:
            raise InputError(f"two nodes have the id {name}" if name else "a node has no id")
        nodes[name] = {"pos": place}
    for item in (*links, *demands):
        for end in (item.source, item.target):
            if end not in nodes:
                hint = suggestion(end, map(str, nodes))
                raise InputError(f"{item.place}: no node has the id {shown(end)}{hint}")
    rate = _UNIT.fullmatch(unit)
    suffix = f"_{rate[1].lower()}bps" if rate else ""
    raw = RawGraph(nodes, [])
    for at, _, a, b, amount in links:
        given = {} if _ZERO.fullmatch(amount) else {"capacity" + suffix: amount}
        raw.edges.append(Edge(a, b, given, at))
    raw.demands = [
        Edge(a, b, {"demand" + suffix: amount, "id": name}, at)
        for at, name, a, b, amount in demands
    ]
    # Only the model, which is another file, says whether links are directed.
    arcs = {(x.source, x.target) for x in links}
    raw.directed = all((b, a) in arcs for a, b in arcs)
    if unit and not rate:
        raw.assumed.append(f"the file's unit, {shown(unit)}, is not a rate, and is not used")
    if bare := sum(not edge.attributes for edge in raw.edges):
        raw.assumed.append(
            f"no capacity is installed on {counted(bare, 'link')}; modules that could be bought "
            "are not counted"
        )
    return raw
