"""Making flows and capacities fit each other, at both ends of an update."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from global_ctl.model import Arc, Link, Network, Path

Configuration = Sequence[Path]
"""A path for each flow; an empty one for a flow that does not send."""


def scaled(
    network: Network, volumes: Sequence[float], load: float, *configurations: Configuration
) -> list[float]:
    """Volumes in the same proportions, which fill the busiest link to `load` times its capacity."""
    peaks = _peak_loads(volumes, configurations)
    factor = load / max(bps / network.capacity[arc] for arc, bps in peaks.items())
    return [volume * factor for volume in volumes]


def admit(
    network: Network, volumes: Sequence[int], *configurations: Configuration
) -> list[Configuration]:
    """Take the flows in turn, and leave out each that does not fit in every configuration."""
    free = [dict(network.capacity) for _ in configurations]
    fits = []
    for volume, *paths in zip(volumes, *configurations, strict=True):
        needs = [(x, arc) for x, path in zip(free, paths, strict=True) for arc in pairwise(path)]
        fits.append(all(room[arc] >= volume for room, arc in needs))
        if fits[-1]:
            for room, arc in needs:
                room[arc] -= volume
    return [
        [x if ok else () for x, ok in zip(paths, fits, strict=True)] for paths in configurations
    ]


def resized(
    network: Network, volumes: Sequence[int], headroom: float, *configurations: Configuration
) -> Network:
    """Give each link `headroom` more than its heaviest load. One with none stays as it is."""
    peaks = _peak_loads(volumes, configurations)

    def resize(link: Link) -> Link:
        peak = max(peaks.get((link.a, link.b), 0), peaks.get((link.b, link.a), 0))
        return replace(link, capacity=math.ceil(peak + peak * headroom)) if peak else link

    return replace(network, links=tuple(map(resize, network.links)))


def _peak_loads(
    volumes: Sequence[float], configurations: Sequence[Configuration]
) -> dict[Arc, float]:
    peaks: dict[Arc, float] = {}
    for paths in configurations:
        load: dict[Arc, float] = defaultdict(float)
        for volume, path in zip(volumes, paths, strict=True):
            for arc in pairwise(path):
                load[arc] += volume
        peaks |= {arc: bps for arc, bps in load.items() if bps > peaks.get(arc, 0)}
    return peaks
