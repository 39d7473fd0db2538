"""A flow's spare paths (definition 3)."""

from collections.abc import Callable, Iterator
from heapq import heappop, heappush

from global_ctl.model import Arc, Flow, Network, Path

_MAX_STEPS = 2000
"""Paths extended in one search."""


def spare_paths(
    network: Network, flow: Flow, usable: Callable[[Arc], bool], hops: int
) -> Iterator[Path]:
    """Paths of at most `hops` usable links, shortest first, that pass the flow's waypoints and
    are not the one that it takes before or after."""
    ends = flow.old[0].path
    stops = list(dict.fromkeys((ends[0], *flow.waypoints, ends[-1])))
    known = {routes[0].path for routes in (flow.old, flow.new) if len(routes) == 1}
    # For each stop in turn, the hops from a switch through it and the later ones.
    ahead: list[dict[str, int]] = []
    for stop in reversed(stops):
        if ahead and stop not in ahead[0]:
            return
        ahead.insert(0, _hops_to(network, stop, usable, ahead[0][stop] if ahead else 0))
    # Of equally promising paths the longest is extended, so that whole ones come early.
    heap = [(0, 0, ends[:1], 1)]
    for _ in range(_MAX_STEPS):
        if not heap:
            return
        _, _, path, passed = heappop(heap)
        if passed == len(stops):
            if path not in known:
                yield path
            continue
        for to in network.neighbours[path[-1]]:
            least = len(path) + ahead[passed].get(to, hops)
            open_ = to not in path and to not in stops[passed + 1 :]
            if least <= hops and open_ and usable((path[-1], to)):
                heappush(heap, (least, -len(path), (*path, to), passed + (to == stops[passed])))


def _hops_to(
    network: Network, goal: str, usable: Callable[[Arc], bool], beyond: int
) -> dict[str, int]:
    hops, reached = {goal: beyond}, [goal]
    for switch in reached:
        for other in network.neighbours[switch]:
            if other not in hops and usable((other, switch)):
                hops[other] = hops[switch] + 1
                reached.append(other)
    return hops
