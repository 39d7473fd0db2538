"""Which deadlocks spare paths can break (algorithm 1), and which paths to take (algorithm 2)."""

from collections import ChainMap, deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations, islice, product
from math import inf

from global_ctl.model import Arc, Path, loads
from global_ctl.paths import Paths, subgraph
from global_ctl.strategies.spare_paths.migration import Load, Migration, fits, take
from global_ctl.strategies.spare_paths.rdg import Deadlock, Dependencies, deadlocks

Collection = tuple[tuple[int, Path], ...]
"""Flows, each with its spare path."""

_MAX_GRAPHS = 16
_MAX_VISITS = 2000
_MAX_PATHS = 8
"""For one flow, around one link."""
_MAX_TRIALS = 400
"""For one deadlock, and one size of collection."""


@dataclass(frozen=True)
class Feasibility:
    """One dependency graph's deadlocks, each with the collections that break it."""

    collections: Mapping[Deadlock, list[Collection]]

    @property
    def unbroken(self) -> list[Deadlock]:
        return [deadlock for deadlock, found in self.collections.items() if not found]


class Analysis:
    """Of a migration as it stands. It is spent once the migration goes on."""

    def __init__(self, migration: Migration, hops: int, size: int) -> None:
        """`hops` and `size` are the paper's H and C."""
        self._migration = migration
        self._hops = hops
        self._size = size
        self._dependencies = Dependencies(migration.needs, migration.free)
        self._collections: dict[Deadlock, list[Collection]] = {}
        self._paths: dict[tuple[int, Arc], list[Path]] = {}
        self._loads: dict[tuple[int, Path], Load] = {}

    def feasibility(self) -> Feasibility:
        """Algorithm 1: a graph whose deadlocks can all be broken, or else the nearest to one.

        A deadlock that cannot be broken stays until one of its own flows depends on another set,
        so only those graphs are tried next.
        """
        graphs, verdicts = deque([self._dependencies.first_graph()]), list[Feasibility]()
        seen = list(graphs)
        while graphs and len(verdicts) < _MAX_GRAPHS:
            graph = graphs.popleft()
            verdicts.append(Feasibility({x: self.collections(x) for x in deadlocks(graph)}))
            if not (unbroken := verdicts[-1].unbroken):
                break
            for k in sorted(unbroken[0].flows) if len(seen) < _MAX_GRAPHS else ():
                for members in islice(self._dependencies.minimal_sets(k), 4):
                    if (other := {**graph, k: members}) not in seen:
                        seen.append(other)
                        graphs.append(other)
        return min(verdicts, key=lambda feasibility: len(feasibility.unbroken))

    def choose(self, feasibility: Feasibility) -> dict[int, Path]:
        """Algorithm 2: again and again, the collection that breaks the most deadlocks for the
        spare capacity that it adds. One that no longer fits beside those chosen is passed over."""
        left = set(feasibility.collections)
        breaks = {
            found: {x for x in left if self._breaks(found, x)}
            for found in dict.fromkeys(c for each in feasibility.collections.values() for c in each)
        }
        free, chosen = dict(self._migration.free), dict[int, Path]()

        def added(collection: Collection) -> Collection:
            return tuple(detour for detour in collection if detour not in chosen.items())

        def score(collection: Collection) -> float:
            if any(k in chosen for k, _ in added(collection)):
                return 0
            after = self._after(added(collection), free)
            if after is None or not (count := len(breaks[collection] & left)):
                return 0
            before = {arc: free[arc] for arc in after}
            spare = self._migration.spare_used(after) - self._migration.spare_used(before)
            # Among those that add nothing, hops decide.
            hops = sum(len(path) - 1 for _, path in added(collection))
            return count / (max(0, spare) + hops / 1000) if hops else inf

        while breaks and score(best := max(breaks, key=score)):
            for k, path in added(best):
                take(self._load(k, path), free)
                chosen[k] = path
            left -= breaks.pop(best)
        return chosen

    def collections(self, deadlock: Deadlock) -> list[Collection]:
        """Definition 4: the collections that break the deadlock, of the least size that has any."""
        if deadlock not in self._collections:
            found: list[Collection] = []
            for size in range(1, min(self._size, len(deadlock.flows)) + 1):
                trials = islice(self._trials(deadlock, size), _MAX_TRIALS)
                if found := [trial for trial in trials if self._breaks(trial, deadlock)]:
                    break
            self._collections[deadlock] = found
        return self._collections[deadlock]

    def _trials(self, deadlock: Deadlock, size: int) -> Iterator[Collection]:
        options = [
            [(k, path) for path in paths]
            for k in sorted(deadlock.flows - self._migration.aside.keys())
            if (paths := self._around(k, self._dependencies.contested(k, deadlock.flows)))
        ]
        return (trial for some in combinations(options, size) for trial in product(*some))

    def _around(self, k: int, arcs: Iterable[Arc]) -> list[Path]:
        """The flow's shortest spare paths (definition 3) that keep off one of these links."""
        migration, paths = self._migration, list[Path]()
        flow, held = migration.flows[k], loads(migration.lanes[k])
        own = {routes[0].path for routes in (flow.old, flow.new) if len(routes) == 1}
        for arc in arcs:
            if (k, arc) not in self._paths:

                def usable(link: Arc, avoided: Arc = arc) -> bool:
                    return (
                        link != avoided and migration.free[link] + held.get(link, 0) >= flow.volume
                    )

                graph = subgraph(migration.network.neighbours, usable, by_hops=True)
                found = Paths(graph).shortest(flow.stops, self._hops, _MAX_VISITS)
                self._paths[k, arc] = list(islice((x for x in found if x not in own), _MAX_PATHS))
            paths += self._paths[k, arc]
        return sorted(dict.fromkeys(paths), key=len)

    def _breaks(self, collection: Collection, deadlock: Deadlock) -> bool:
        """Whether, with the collection taken and the flows outside the cycle gone, each flow of
        the cycle can reach its final path."""
        needs, aside = self._migration.needs, dict(collection)
        if not aside.keys() <= deadlock.flows:
            return False
        if (after := self._after(collection, self._migration.free)) is None:
            return False
        waiting = {k: dict(needs[k]) for k in sorted(deadlock.flows)}
        for k, path in collection:
            for arc, bps in self._load(k, path).items():
                waiting[k][arc] = waiting[k].get(arc, 0) - bps
        now = ChainMap(after, self._migration.free)
        free = {arc: now[arc] for net in waiting.values() for arc in net}
        for k in deadlock.others:
            take({arc: bps for arc, bps in needs[k].items() if bps < 0 and arc in free}, free)
        while (ready := next((k for k in waiting if fits(waiting[k], free)), None)) is not None:
            take(waiting.pop(ready), free)
        return not waiting

    def _after(self, collection: Collection, free: Load) -> dict[Arc, int] | None:
        """What the collection leaves free on the links that it touches; None if it cannot fit."""
        nets = [self._load(k, path) for k, path in collection]
        after = {arc: free[arc] for net in nets for arc in net}
        for net in nets:
            if not fits(net, after):
                return None
            take(net, after)
        return after

    def _load(self, k: int, path: Path) -> Load:
        if (k, path) not in self._loads:
            self._loads[k, path] = self._migration.detour_load(k, path)
        return self._loads[k, path]
