"""Maps of `.intra` files. Rocketfuel's have a line for each direction of a link, with two routers
and milliseconds. The ez-Segway authors' have a square matrix of milliseconds, with 0 for no link.
"""

import re
from pathlib import Path

from ezsegway.formats.documents import read_text
from ezsegway.networks.options import Options
from ezsegway.networks.quantities import DELAY, Quantity
from ezsegway.networks.raw_graph import Edge, RawGraph, in_natural_order
from global_ctl.errors import InputError
from global_ctl.phrases import shown, within

LATENCIES = "latencies.intra"
WEIGHTS = "weights.intra"
CENTROID = "centroid.intra"

_NOT_DELAYS = {
    WEIGHTS: "routing weights",
    CENTROID: "the controller's place",
    "topo.intra": "which switches are linked",
    "distance.intra": "distances",
}
_WEIGHT = Quantity(("weight",), "", {})
_LEAST_GBPS, _MOST_GBPS = 1, 100
_TWO_LINKS = re.compile(r"(\S+ \S+ [\d.]+\n){2}")
_ZERO = re.compile(r"0+(\.0*)?([eE][-+]?\d+)?")


def latencies_for(path: Path) -> Path:
    """The file to read for a map's folder, or for another of its files; else `path` itself."""
    if not path.is_dir() and path.name not in _NOT_DELAYS:
        return path
    latencies = (path if path.is_dir() else path.parent) / LATENCIES
    if not latencies.is_file():
        cause = "is a directory" if path.is_dir() else f"holds {_NOT_DELAYS[path.name]}, not delays"
        raise InputError(f"{path}: {cause}, and there is no map at {latencies}")
    return latencies


def parse(text: str) -> RawGraph:
    lines = _lines(text)
    if _is_matrix([words for _, words in lines]):
        return _from_matrix(lines)
    edges = _edges(text, DELAY.key)
    names = in_natural_order(dict.fromkeys(str(end) for edge in edges for end in edge[:2]))
    return RawGraph({name: {} for name in names}, edges, directed=True)


def parse_unnamed(text: str) -> RawGraph | None:
    """A file that has the form of Rocketfuel's, but not the name; None if it has neither."""
    if not _TWO_LINKS.match(text) or _is_matrix([words for _, words in _lines(text)]):
        return None
    raw = parse(text)
    raw.assumed.append(
        "with no header, the third column is taken as a delay in ms, as in Rocketfuel's maps; "
        'if it is a capacity, put the line "source target capacity_mbps" first'
    )
    return raw


def add_files_beside(raw: RawGraph, latencies: Path, options: Options) -> None:
    if options.capacity_mbps is None and (weights := latencies.with_name(WEIGHTS)).is_file():
        _add_capacities(raw, weights, options.encoding)
    if (centroid := latencies.with_name(CENTROID)).is_file():
        index = read_text(centroid, options.encoding).strip()
        by_index = {str(n): node for n, node in enumerate(raw.nodes)}
        if index not in by_index:
            raise InputError(
                f"{centroid}: {shown(index)} is not a switch's row, from 0 to {len(by_index) - 1}"
            )
        raw.controller = by_index[index]


def _is_matrix(rows: list[list[str]]) -> bool:
    """Three lines of three may also be Rocketfuel's, with numbers for names."""
    if len(rows) < 2 or not _ZERO.fullmatch(rows[0][0]):
        return False
    if len(rows[0]) != 3:
        return True
    return [tuple(row) for row in rows] == list(zip(*rows, strict=False))


def _from_matrix(lines: list[tuple[int, list[str]]]) -> RawGraph:
    """Switches are s1, s2 and on, as in the authors' emulation."""
    edges = []
    for row, (number, words) in enumerate(lines, 1):
        if len(words) != len(lines):
            raise InputError(
                f"line {number}: has {len(words)} delays, and the matrix has {len(lines)} rows"
            )
        edges += [
            Edge(f"s{row}", f"s{column}", {DELAY.key: word}, f"line {number}")
            for column, word in enumerate(words, 1)
            if not _ZERO.fullmatch(word)
        ]
    return RawGraph({f"s{n + 1}": {} for n in range(len(lines))}, edges, directed=True)


def _add_capacities(raw: RawGraph, weights_file: Path, encoding: str | None) -> None:
    """Rocketfuel measured no capacities. Operators tend to set weights inversely to them."""
    text = read_text(weights_file, encoding)
    with within(weights_file):
        rows = _edges(text, _WEIGHT.key)
        weights = {x[:2]: w for x, w in zip(rows, _WEIGHT.read(rows, []), strict=True) if w}
    lightest = min(weights.values(), default=0)
    for n, edge in enumerate(raw.edges):
        if weight := weights.get(edge[:2]):
            gbps = max(_LEAST_GBPS, round(_MOST_GBPS * lightest / weight, 3))
            raw.edges[n] = edge._replace(attributes={**edge.attributes, "capacity_gbps": gbps})
    raw.assumed.append(
        f"capacities go inversely with {WEIGHTS}, from {_MOST_GBPS} Gbps for the lightest link "
        f"to no less than {_LEAST_GBPS} Gbps"
    )


def _edges(text: str, key: str) -> list[Edge]:
    edges = []
    for number, words in _lines(text):
        if len(words) != 3:
            raise InputError(f"line {number}: expected two routers and a number")
        edges.append(Edge(words[0], words[1], {key: words[2]}, f"line {number}"))
    return edges


def _lines(text: str) -> list[tuple[int, list[str]]]:
    split = enumerate(map(str.split, text.split("\n")), 1)
    return [(number, words) for number, words in split if words and not words[0].startswith("#")]
