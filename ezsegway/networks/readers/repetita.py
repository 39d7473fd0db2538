"""REPETITA's `.graph` and `.demands`: counted sections of rows, in kbit/s and microseconds."""

import re
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from ezsegway.networks.quantities import DELAY
from ezsegway.networks.raw_graph import Edge, RawGraph
from global_ctl.errors import InputError
from global_ctl.phrases import counted, shown

_COLUMNS = {
    "NODES": ("label", "x", "y"),
    "EDGES": ("label", "src", "dest", "weight", "bw", "delay"),
    "DEMANDS": ("label", "src", "dest", "bw"),
}
_SECTION = re.compile(r"^[ \t]*(NODES|EDGES|DEMANDS)[ \t]+([0-9]{1,9})[ \t]*$", re.MULTILINE | re.I)
_INDEX = re.compile(r"[0-9]{1,9}")
# Light crosses 20 km of fibre in this time.
_SUSPECT_MS = 0.1

_Rows = list[tuple[str, list[str]]]
"""Each row's place and cells."""


def is_graph(text: str) -> bool:
    return _first_section(text) == "NODES"


def is_demands(text: str) -> bool:
    return _first_section(text) == "DEMANDS"


def parse_graph(text: str) -> RawGraph:
    sections = _sections(text, ("NODES", "EDGES"))
    nodes: dict[Hashable, Mapping[str, Any]] = {
        n: {"label": label, **_place(x, y, at)}
        for n, (at, (label, x, y)) in enumerate(sections["NODES"])
    }
    edges = [
        Edge(*_ends(a, b, len(nodes), at), {"bw_kbps": bw, "delay_us": delay}, at)
        for at, (_, a, b, _, bw, delay) in sections["EDGES"]
    ]
    raw = RawGraph(nodes, edges, directed=True)
    if 0 < (longest := max((x or 0 for x in DELAY.read(edges, [])), default=0)) < _SUSPECT_MS:
        raw.assumed.append(
            f"delays are in microseconds, as the format has them, though the longest is only "
            f"{longest * 1000:g}; REPETITA's copies of Rocketfuel's maps hold milliseconds"
        )
    return raw


def parse_demands(text: str, nodes: Sequence[str]) -> list[Edge]:
    """The ends of a demand count the network's nodes from 0."""
    rows = _sections(text, ("DEMANDS",))["DEMANDS"]
    uses = Counter(cells[0] for _, cells in rows)
    demands = []
    for at, (label, a, b, bw) in rows:
        source, target = _ends(a, b, len(nodes), at)
        given = {"volume_kbps": bw, "id": label if uses[label] == 1 else None}
        demands.append(Edge(nodes[source], nodes[target], given, at))
    return demands


def _first_section(text: str) -> str | None:
    found = _SECTION.search(text, 0, 4096)
    return found[1].upper() if found else None


def _sections(text: str, wanted: Sequence[str]) -> dict[str, _Rows]:
    sections: dict[str, _Rows] = {}
    counts: dict[str, int] = {}
    name, memo_next = None, False
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip() or line.lstrip().startswith("# "):
            continue
        if found := _SECTION.fullmatch(line):
            name, memo_next = found[1].upper(), True
            if name in sections or name not in wanted:
                raise InputError(f"line {number}: this {name} section does not belong here")
            sections[name], counts[name] = [], int(found[2])
        elif name:
            columns = _COLUMNS[name]
            cells = line.strip().rsplit(maxsplit=len(columns) - 1)
            # The line after a section's first is a memo for people, if it holds no number.
            if not (memo_next and not re.search(r"\d", cells[-1])):
                if len(cells) < len(columns) or (name != "NODES" and len(cells[0].split()) > 1):
                    raise InputError(f"line {number}: expected {' '.join(columns)}")
                sections[name].append((f"line {number}", cells))
            memo_next = False
    for name in wanted:
        if name not in sections:
            raise InputError(f"not valid REPETITA: there is no {name} section")
        if len(sections[name]) != counts[name]:
            rows = counted(len(sections[name]), "row")
            raise InputError(f"not valid REPETITA: {name} {counts[name]} is followed by {rows}")
    return sections


def _place(x: str, y: str, at: str) -> dict[str, tuple[float, float]]:
    """A node of unknown place is at 0 0."""
    try:
        place = float(x), float(y)
    except ValueError:
        raise InputError(f"{at}: {shown(f'{x} {y}')} is not a pair of coordinates") from None
    return {"pos": place} if any(place) else {}


def _ends(a: str, b: str, count: int, at: str) -> tuple[int, int]:
    for end in (a, b):
        if not _INDEX.fullmatch(end) or int(end) >= count:
            raise InputError(f"{at}: {shown(end)} is not a node's number, from 0 to {count - 1}")
    return int(a), int(b)
