"""Rocketfuel's maps: a line for each direction of a link, with two routers and milliseconds."""

from pathlib import Path

from ezsegway.networks.sketch import Edge, Sketch
from global_ctl.errors import InputError

LATENCIES = "latencies.intra"
WEIGHTS = "weights.intra"


def latencies_beside(path: Path) -> Path:
    """The file to read for a map's folder, or for its weights, which are not delays."""
    latencies = (path if path.is_dir() else path.parent) / LATENCIES
    if not latencies.is_file():
        cause = "is a directory" if path.is_dir() else "holds routing weights, not delays"
        raise InputError(f"{path}: {cause}, and there is no Rocketfuel map at {latencies}")
    return latencies


def parse(text: str) -> Sketch:
    edges = []
    for number, line in enumerate(text.split("\n"), start=1):
        words = line.split()
        if words and not words[0].startswith("#"):
            if len(words) != 3:
                raise InputError(f"line {number}: expected two routers and a delay in ms")
            edges.append(Edge(words[0], words[1], {"delay_ms": words[2]}, f"line {number}"))
    return Sketch({end: {} for edge in edges for end in edge[:2]}, edges, directed=True)
