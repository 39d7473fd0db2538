"""Path searches. Not networkx: importing it takes longer than planning a whole update."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from heapq import heappop, heappush
from itertools import islice, pairwise
from math import inf

from global_ctl.planning.lp import Program

Path = tuple[str, ...]
Arc = tuple[str, str]
"""One direction of a link."""
Graph = Mapping[str, Mapping[str, float]]
"""For each switch, the length of the arc to each of its neighbours."""
Cost = Callable[[Arc], float]
"""Stands in for a graph's lengths. Infinite for an arc that may not be used."""

HOP_MS = 1e-6
"""Added to each link's delay, so that of two paths with one delay the one with fewer links wins."""
MAX_EQUAL_COST = 256
"""The most paths that a flow is spread over."""
_MAX_VISITS = 20_000
_SOLVER_SECONDS = 10.0


class Tree:
    """The shortest paths from one switch, by Dijkstra's search."""

    def __init__(
        self,
        graph: Graph,
        source: str,
        cost: Cost | None = None,
        *,
        until: str | None = None,
        barred: Collection[str] = (),
        tie_break: Callable[[], float] | None = None,
    ) -> None:
        """The search stops at `until`. It reaches a barred switch, but goes on from none except
        `source`. Of equally short paths, that for which `tie_break` gave least wins."""
        self.distance: dict[str, float] = {}
        self._parent: dict[str, str] = {}
        distance, best = self.distance, dict[str, float]()
        heap = [(0.0, 0.0, source, source)]
        while heap and until not in distance:
            so_far, _, switch, parent = heappop(heap)
            if switch in distance:
                continue
            distance[switch], self._parent[switch] = so_far, parent
            if switch in barred and switch != source:
                continue
            for to, length in graph.get(switch, {}).items():
                if to not in distance:
                    total = so_far + (cost((switch, to)) if cost else length)
                    if tie_break:
                        heappush(heap, (total, tie_break(), to, switch))
                    elif total < best.get(to, inf):
                        best[to] = total
                        heappush(heap, (total, 0.0, to, switch))

    def path_to(self, switch: str) -> Path:
        """From the source. Empty if the switch was not reached."""
        path = [switch] if switch in self._parent else []
        while path and self._parent[path[-1]] != path[-1]:
            path.append(self._parent[path[-1]])
        return tuple(reversed(path))


def subgraph(graph: Graph, usable: Callable[[Arc], object], *, by_hops: bool = False) -> Graph:
    """The usable arcs of a graph of delays, each as long as its delay or else one."""
    return {
        a: {b: 1 if by_hops else ms + HOP_MS for b, ms in row.items() if usable((a, b))}
        for a, row in graph.items()
    }


def shortest_paths(delays: Graph, pairs: Iterable[Arc]) -> dict[Arc, Path]:
    """The path of least delay for each pair of ends that has one."""
    graph, ends_by_source = subgraph(delays, bool), defaultdict(list)
    for source, end in pairs:
        ends_by_source[source].append(end)
    paths: dict[Arc, Path] = {}
    for source, ends in ends_by_source.items():
        tree = Tree(graph, source)
        paths |= {(source, end): tree.path_to(end) for end in ends if end in tree.distance}
    return paths


def path_through(
    graph: Graph, cost: Cost, stops: Path, barred: Collection[str] = (), thorough: bool = False
) -> Path | None:
    """A cheap path that passes the stops in order, and no switch twice.

    It is found leg by leg, and an early leg can block a later one. `thorough` then asks a solver.
    """
    path, used = stops[:1], {*barred, *stops}
    for start, end in pairwise(stops):
        if not (leg := Tree(graph, start, cost, until=end, barred=used).path_to(end)):
            blocked = thorough and len(path) > 1
            return _solve_legs(graph, cost, stops, barred) if blocked else None
        path += leg[1:]
        used.update(path)
    return path


class Paths:
    """Many shortest paths in one graph. It remembers what it has worked out."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._reversed: dict[str, dict[str, float]] = defaultdict(dict)
        for a, row in graph.items():
            for b, length in row.items():
                self._reversed[b][a] = length
        self._distances: dict[str, dict[str, float]] = {}
        self._next_hops: dict[Arc, list[str]] = {}
        self._equal_cost: dict[Arc, list[Path]] = {}

    def allows(self, path: Path) -> bool:
        return all(b in self._graph[a] for a, b in pairwise(path))

    def next_hops(self, switch: str, last: str) -> list[str]:
        """The neighbours that ECMP would use."""
        if (switch, last) not in self._next_hops:
            distance = self._distance_to(last)
            self._next_hops[switch, last] = [
                to
                for to, length in self._graph[switch].items()
                if to in distance and distance[to] + length <= distance[switch]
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

    def shortest(
        self, stops: Sequence[str], longest: float = inf, visits: int = _MAX_VISITS
    ) -> Iterator[Path]:
        """The loop-free paths that pass `stops` in order, shortest first. The search (A*) gives
        up once it has extended `visits` partial paths."""
        distances = [self._distance_to(stop) for stop in stops]
        legs = [distances[i + 1].get(stop, inf) for i, stop in enumerate(stops[:-1])]
        beyond = [sum(legs[i:]) for i in range(len(stops))]
        # Of equally promising paths the longest is extended, so that whole ones come early.
        heap: list[tuple[float, int, float, int, Path]] = [(beyond[0], 0, 0, 1, (stops[0],))]
        for _ in range(visits):
            if not heap or heap[0][0] == inf or heap[0][0] > longest:
                return
            *_, length, passed, path = heappop(heap)
            if passed == len(stops):
                yield path
                continue
            for to, step in self._graph[path[-1]].items():
                if to not in path and to not in stops[passed + 1 :]:
                    rest = distances[passed].get(to, inf) + beyond[passed]
                    onward = length + step, passed + (to == stops[passed]), (*path, to)
                    heappush(heap, (round(length + step + rest, 9), -len(path), *onward))

    def _between(self, first: str, last: str) -> list[Path]:
        if first == last:
            return [(last,)]
        if (first, last) not in self._equal_cost:
            hops = self.next_hops(first, last)
            paths = ((first, *rest) for to in hops for rest in self._between(to, last))
            self._equal_cost[first, last] = list(islice(paths, MAX_EQUAL_COST))
        return self._equal_cost[first, last]

    def _distance_to(self, last: str) -> dict[str, float]:
        if last not in self._distances:
            self._distances[last] = Tree(self._reversed, last).distance
        return self._distances[last]

    def _length(self, path: Path) -> float:
        return sum(self._graph[a][b] for a, b in pairwise(path))


def _solve_legs(graph: Graph, cost: Cost, stops: Path, barred: Collection[str]) -> Path | None:
    """A unit of flow for each leg, with each switch entered at most once by all together."""
    program, closed = Program(), {*barred, *stops}
    entering: dict[str, dict[int, float]] = defaultdict(dict)
    taken: list[tuple[Arc, int]] = []
    arcs = [(a, b) for a in graph for b in graph[a]]
    for start, end in pairwise(stops):
        balance: dict[str, dict[int, float]] = {switch: {} for switch in graph}
        for a, b in arcs:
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
