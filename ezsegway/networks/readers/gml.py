"""GML. networkx's reader refuses the Topology Zoo's parallel links and any accent, and reads
igraph's `1e+09` as 1."""

import html
import re
from typing import Any

from ezsegway.formats.limits import MAX_DEPTH
from ezsegway.networks.raw_graph import RawGraph
from ezsegway.networks.readers.graphs import from_node_link
from global_ctl.errors import InputError
from global_ctl.phrases import shown

Block = list[tuple[str, Any]]
"""Keys, which may repeat, each with its text or a block of its own."""

_TOKEN = re.compile(r'#.*|("[^"]*"|[\[\]"]|[^\s\[\]"]+)')
_KEY = re.compile(r"[^\W\d]\S*")


def parse(text: str) -> RawGraph:
    graphs = _blocks(_read(text), "graph")
    if len(graphs) != 1:
        raise InputError(f"a GML file needs one graph [ ... ], and this has {len(graphs)}")
    nodes, edges = ([_entry(x) for x in _blocks(graphs[0], key)] for key in ("node", "edge"))
    directed = dict(graphs[0]).get("directed") == "1"
    return from_node_link({"nodes": nodes, "edges": edges, "directed": directed})


def _read(text: str) -> Block:
    begun: list[Block] = [[]]
    key = fault = None
    for found in _TOKEN.finditer(text):
        token = found[1]
        if not token:
            continue
        if key is None and token == "]" and len(begun) > 1:
            begun.pop()
        elif key is None and _KEY.fullmatch(token):
            key = token
        elif key is None or token in ("]", '"'):
            fault = f"expected {f'the value of {key}' if key else 'a key'}, not {shown(token)}"
        elif token != "[":
            begun[-1].append((key, html.unescape(token.strip('"'))))
            key = None
        elif len(begun) > MAX_DEPTH:
            fault = f"nested deeper than the limit of {MAX_DEPTH} levels"
        else:
            begun.append([])
            begun[-2].append((key, begun[-1]))
            key = None
        if fault:
            line = text.count("\n", 0, found.start()) + 1
            raise InputError(f"line {line}: not valid GML: {fault}")
    if key or len(begun) > 1:
        raise InputError("not valid GML: the file ends too soon")
    return begun[0]


def _blocks(block: Block, name: str) -> list[Block]:
    return [value for key, value in block if key == name and isinstance(value, list)]


def _entry(block: Block) -> dict[str, Any]:
    """A key that repeats is a list, as networkx writes `pos`."""
    values: dict[str, list[Any]] = {}
    for key, value in block:
        values.setdefault(key, []).append(value)
    return {key: given[0] if len(given) == 1 else given for key, given in values.items()}
