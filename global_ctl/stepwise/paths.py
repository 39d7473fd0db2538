"""The paths that a flow may take."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from itertools import islice, pairwise
from math import inf

from global_ctl.model import Flow, Link, Network, Path

MAX_EQUAL_COST = 256
"""The most paths that a flow is spread over."""
_MAX_VISITS = 20_000
_HOP_MS = 1e-6
"""Among paths of one delay, that with fewer hops is shorter."""


class Paths:
    """Shortest paths, by hops unless `by_delay`, over the links that `usable` accepts."""

    def __init__(
        self,
        network: Network,
        usable: Callable[[Link], bool] = lambda _: True,
        by_delay: bool = False,
    ) -> None:
        self._costs = Network(
            tuple(
                replace(link, delay_ms=link.delay_ms + _HOP_MS if by_delay else 1)
                for link in network.links
                if link.capacity and usable(link)
            )
        )
        self._distances: dict[str, dict[str, float]] = {}
        self._next_hops: dict[tuple[str, str], list[str]] = {}
        self._equal_cost: dict[tuple[str, str], list[Path]] = {}

    def allows(self, path: Path) -> bool:
        return all(map(self._costs.delay.__contains__, pairwise(path)))

    def next_hops(self, switch: str, last: str) -> list[str]:
        """The neighbours that ECMP would use."""
        if (switch, last) not in self._next_hops:
            distance = self._distance(last)
            self._next_hops[switch, last] = [
                to
                for to, cost in self._costs.neighbours.get(switch, {}).items()
                if to in distance and distance[to] + cost <= distance[switch]
            ]
        return self._next_hops[switch, last]

    def equal_cost(self, stops: Sequence[str]) -> list[Path]:
        """The paths that pass `stops` in order, and are as short as any that does."""
        if len(stops) == 2:
            return self._between(*stops)
        found: list[Path] = []
        for path in islice(self.shortest(stops), MAX_EQUAL_COST):
            if found and self._length(path) > self._length(found[0]):
                break
            found.append(path)
        return found

    def shortest(self, stops: Sequence[str]) -> Iterator[Path]:
        """The loop-free paths that pass `stops` in order, shortest first, by a bounded search."""
        distances = [self._distance(stop) for stop in stops]
        legs = [distances[i + 1].get(stop, inf) for i, stop in enumerate(stops[:-1])]
        beyond = [sum(legs[i:]) for i in range(len(stops))]
        heap: list[tuple[float, int, float, int, Path]] = [(beyond[0], 0, 0, 1, (stops[0],))]
        for _ in range(_MAX_VISITS):
            if not heap or heap[0][0] == inf:
                return
            *_, length, passed, path = heapq.heappop(heap)
            if passed == len(stops):
                yield path
                continue
            for to, cost in self._costs.neighbours[path[-1]].items():
                if to not in path and to not in stops[passed + 1 :]:
                    bound = round(length + cost + distances[passed][to] + beyond[passed], 9)
                    onward = length + cost, passed + (to == stops[passed]), (*path, to)
                    heapq.heappush(heap, (bound, -len(path), *onward))

    def _between(self, first: str, last: str) -> list[Path]:
        if first == last:
            return [(last,)]
        if (first, last) not in self._equal_cost:
            hops = self.next_hops(first, last)
            paths = ((first, *rest) for to in hops for rest in self._between(to, last))
            self._equal_cost[first, last] = list(islice(paths, MAX_EQUAL_COST))
        return self._equal_cost[first, last]

    def _distance(self, last: str) -> dict[str, float]:
        if last not in self._distances:
            known = last in self._costs.neighbours
            self._distances[last] = self._costs.delays_from(last) if known else {}
        return self._distances[last]

    def _length(self, path: Path) -> float:
        return sum(self._costs.delay[arc] for arc in pairwise(path))


def stops_of(flow: Flow) -> Path:
    """The flow's first switch, its waypoints, and its last switch."""
    path = (flow.old or flow.new)[0].path
    return tuple(dict.fromkeys((path[0], *flow.waypoints, path[-1])))


def own_paths(flow: Flow) -> list[Path]:
    return list(dict.fromkeys(route.path for route in flow.old + flow.new))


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
