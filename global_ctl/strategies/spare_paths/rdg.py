"""Resource dependency graphs and their deadlocks (Chen, Zheng and Wu, definitions 1 and 2)."""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from typing import NamedTuple

from global_ctl.model import Arc
from global_ctl.strategies.spare_paths.migration import Load, fits

Graph = Mapping[int, frozenset[int]]
"""For each flow, one of its minimal dependency sets."""

_MAX_DEADLOCKS = 64
_MAX_SEARCHES = 32
"""For one flow's dependency sets, of which there may be exponentially many."""


class Deadlock(NamedTuple):
    flows: frozenset[int]
    """Those of one cycle."""
    others: frozenset[int]
    """The further flows that they depend on."""


class Dependencies:
    def __init__(self, needs: Mapping[int, Load], free: Load) -> None:
        self._needs = needs
        self._short = {
            k: {arc: bps - free[arc] for arc, bps in net.items() if bps > free[arc]}
            for k, net in needs.items()
        }
        self._level = _levels(needs, free)
        self._holders: dict[Arc, list[int]] = defaultdict(list)
        for k, net in needs.items():
            for arc in (arc for arc, bps in net.items() if bps < 0):
                self._holders[arc].append(k)
        for arc, holders in self._holders.items():
            holders.sort(key=lambda k: (self._level[k], needs[k][arc]))

    def first_graph(self) -> Graph:
        """Each flow depends on the flows that can go soonest. If any graph is free of deadlock,
        this one is."""
        return {k: next(self.minimal_sets(k)) for k in self._needs}

    def awaited(self) -> list[int]:
        """The flows that another depends on, in the first graph's topological order."""
        return sorted(set().union(*self.first_graph().values()), key=lambda k: (self._level[k], k))

    def minimal_sets(self, k: int) -> Iterator[frozenset[int]]:
        """Any further set lacks a member of each one found, so each member is barred in turn."""
        found: set[frozenset[int]] = set()
        bars: deque[frozenset[int]] = deque([frozenset()])
        for _ in range(_MAX_SEARCHES):
            if not bars:
                return
            barred = bars.popleft()
            if (members := self._minimal_set(k, barred)) is not None:
                bars.extend(barred | {member} for member in sorted(members))
                if members not in found:
                    found.add(members)
                    yield members

    def contested(self, k: int, rivals: Iterable[int]) -> list[Arc]:
        """The links that flow k will free, and that one of the rivals is short of."""
        wanted = {arc for rival in rivals for arc in self._short[rival]}
        return [arc for arc, bps in self._needs[k].items() if bps < 0 and arc in wanted]

    def _minimal_set(self, k: int, barred: frozenset[int]) -> frozenset[int] | None:
        short, members = dict(self._short[k]), dict[int, dict[Arc, int]]()
        for arc in short:
            holders = (x for x in self._holders[arc] if x not in barred and x not in members)
            while short[arc] > 0:
                if (holder := next(holders, None)) is None:
                    return None
                members[holder] = {a: max(0, -self._needs[holder].get(a, 0)) for a in short}
                for link, bps in members[holder].items():
                    short[link] -= bps
        for member, frees in reversed(list(members.items())):
            if all(short[link] + bps <= 0 for link, bps in frees.items()):
                del members[member]
                for link, bps in frees.items():
                    short[link] += bps
        return frozenset(members)


def deadlocks(graph: Graph) -> list[Deadlock]:
    """The graph's cycles; short ones, where there are too many."""
    if not any(graph.values()):
        return []
    # Importing it takes longer than planning an update that has no dependencies.
    import networkx as nx

    edges = nx.DiGraph((k, other) for k in graph for other in sorted(graph[k]))
    bound, cycles = 1, list[list[int]]()
    while bound < len(edges) and len(cycles) < _MAX_DEADLOCKS and (bound < 8 or not cycles):
        bound *= 2
        cycles = list(islice(nx.simple_cycles(edges, bound), _MAX_DEADLOCKS))
    return [
        Deadlock(flows, frozenset().union(*(graph[k] for k in flows)) - flows)
        for flows in dict.fromkeys(map(frozenset, cycles))
    ]


def _levels(needs: Mapping[int, Load], free: Load) -> dict[int, int]:
    """How many waves of flows must leave before each one fits; the same last level for all that
    never do."""
    room, waiting, levels, level = dict(free), list(needs), dict[int, int](), 0
    while wave := [k for k in waiting if fits(needs[k], room)]:
        for k in wave:
            levels[k] = level
            for arc, bps in needs[k].items():
                room[arc] -= min(0, bps)
        waiting, level = [k for k in waiting if k not in levels], level + 1
    return levels | dict.fromkeys(waiting, level)
