"""Cheapest paths, with and without waypoints."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from itertools import pairwise
from math import inf

from global_ctl.model import Arc, Network, Path
from global_ctl.planning.lp import Program

Cost = Callable[[Arc], float]
"""Infinite for a link that may not be used."""
Tree = dict[str, tuple[float, str | None]]
"""For each switch reached, its cost and the switch before it."""

# Of two paths with one delay, the one with fewer links is the shorter.
_HOP_MS = 1e-6
_SOLVER_SECONDS = 10.0


def delay_cost(network: Network) -> Cost:
    return {arc: ms + _HOP_MS for arc, ms in network.delay.items()}.__getitem__


def shortest_paths(network: Network, pairs: Iterable[Arc]) -> dict[Arc, Path]:
    """The path of least delay for each pair that has one."""
    cost, targets = delay_cost(network), defaultdict(list)
    for source, target in pairs:
        targets[source].append(target)
    paths: dict[Arc, Path] = {}
    for source, ends in targets.items():
        tree = search(network, cost, source)
        paths |= {(source, end): _path_to(tree, end) for end in ends if end in tree}
    return paths


def search(
    network: Network,
    cost: Cost,
    source: str,
    target: str | None = None,
    barred: Collection[str] = (),
) -> Tree:
    """Dijkstra's search. It reaches a barred switch, but goes on from none except `source`."""
    tree: Tree = {}
    best: dict[str, float] = {}
    heap: list[tuple[float, str, str | None]] = [(0.0, source, None)]
    while heap and target not in tree:
        so_far, switch, before = heapq.heappop(heap)
        if switch in tree:
            continue
        tree[switch] = so_far, before
        for onward in (
            network.neighbours[switch] if switch == source or switch not in barred else ()
        ):
            if onward not in tree:
                total = so_far + cost((switch, onward))
                if total < best.get(onward, inf):
                    best[onward] = total
                    heapq.heappush(heap, (total, onward, switch))
    return tree


def path_through(
    network: Network, cost: Cost, stops: Path, barred: Collection[str] = (), thorough: bool = False
) -> Path | None:
    """A cheap path that passes the stops in order, and no switch twice.

    It is found leg by leg, and an early leg can block a later one. `thorough` then asks a solver.
    """
    path, used = stops[:1], {*barred, *stops}
    for start, end in pairwise(stops):
        tree = search(network, cost, start, end, used)
        if end not in tree:
            blocked = thorough and len(path) > 1
            return _solve_legs(network, cost, stops, barred) if blocked else None
        path += _path_to(tree, end)[1:]
        used.update(path)
    return path


def _path_to(tree: Tree, target: str) -> Path:
    path = [target]
    while (before := tree[path[-1]][1]) is not None:
        path.append(before)
    return tuple(reversed(path))


def _solve_legs(network: Network, cost: Cost, stops: Path, barred: Collection[str]) -> Path | None:
    """A unit of flow for each leg, with each switch entered at most once by all together."""
    program, closed = Program(), {*barred, *stops}
    entering: dict[str, dict[int, float]] = defaultdict(dict)
    taken: list[tuple[Arc, int]] = []
    for start, end in pairwise(stops):
        balance: dict[str, dict[int, float]] = {switch: {} for switch in network.switches}
        for a, b in network.delay:
            allowed = (a == start or a not in closed) and (b == end or b not in closed)
            if allowed and cost((a, b)) < inf:
                used = program.variable(0, 1, cost((a, b)), integer=True)
                balance[a][used], balance[b][used], entering[b][used] = 1, -1, 1
                taken.append(((a, b), used))
        for switch, terms in balance.items():
            net = (switch == start) - (switch == end)
            program.constrain(terms, net, net)
    for terms in entering.values():
        program.constrain(terms, high=1)
    values = program.solve(time_limit=_SOLVER_SECONDS).values
    if not values:
        return None
    onward, path = dict(arc for arc, used in taken if values[used] > 0.5), [stops[0]]
    while path[-1] != stops[-1]:
        path.append(onward[path[-1]])
    return tuple(path)
