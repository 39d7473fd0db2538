"""Rocketfuel's maps: a line for each direction of a link, with two routers and milliseconds."""

from pathlib import Path

from ezsegway.formats.documents import read_text
from ezsegway.networks.quantities import DELAY, Quantity
from ezsegway.networks.raw_graph import Edge, RawGraph
from global_ctl.errors import InputError
from global_ctl.phrases import within

LATENCIES = "latencies.intra"
WEIGHTS = "weights.intra"

_WEIGHT = Quantity(("weight",), "", {})
_LEAST_GBPS, _MOST_GBPS = 1, 100


def latencies_beside(path: Path) -> Path:
    """The file to read for a map's folder, or for its weights, which are not delays."""
    latencies = (path if path.is_dir() else path.parent) / LATENCIES
    if not latencies.is_file():
        cause = "is a directory" if path.is_dir() else "holds routing weights, not delays"
        raise InputError(f"{path}: {cause}, and there is no Rocketfuel map at {latencies}")
    return latencies


def parse(text: str) -> RawGraph:
    edges = _edges(text, DELAY.key)
    return RawGraph({end: {} for edge in edges for end in edge[:2]}, edges, directed=True)


def add_capacities(raw: RawGraph, weights_file: Path, encoding: str | None) -> None:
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
    for number, line in enumerate(text.split("\n"), start=1):
        words = line.split()
        if words and not words[0].startswith("#"):
            if len(words) != 3:
                raise InputError(f"line {number}: expected two routers and a number")
            edges.append(Edge(words[0], words[1], {key: words[2]}, f"line {number}"))
    return edges
