"""How a flow's paths branch, and how ECMP divides it among them."""

from collections import defaultdict
from collections.abc import Collection
from itertools import pairwise

from global_ctl.paths import Path


def forks(paths: Collection[Path]) -> dict[str, dict[str, list[Path]]]:
    """For each switch, the paths by the neighbour to which they go on."""
    onward: dict[str, dict[str, list[Path]]] = defaultdict(lambda: defaultdict(list))
    for path in paths:
        for switch, to in pairwise(path):
            onward[switch][to].append(path)
    return onward


def ecmp(paths: Collection[Path]) -> dict[Path, float]:
    """Each path's share when every switch splits evenly among its next hops."""
    onward, shares = forks(paths), {}
    for path in paths:
        ways = 1
        for switch in path[:-1]:
            ways *= len(onward[switch])
        shares[path] = 1 / ways
    total = sum(shares.values())
    return {path: share / total for path, share in shares.items()}
