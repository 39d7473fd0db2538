"""A routing being worked on: each flow's paths, and the load that they put on each link."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from math import inf

from ezsegway.targets.paths import Cost, delay_cost, path_through
from global_ctl.model import Arc, Flow, Path, Scenario, loads, make_routes


@dataclass(eq=False, slots=True)
class Strand:
    """A flow, or its part on one of several paths. It moves whole."""

    flow: Flow
    weight: int
    bps: int
    home: Path
    """Where the scenario sends it."""
    path: Path

    @property
    def stops(self) -> Path:
        return tuple(dict.fromkeys((self.home[0], *self.flow.waypoints, self.home[-1])))


class Routing:
    """Starts from the scenario's new paths. A link is full at its `limit`, and its `fill` is its
    load over that."""

    def __init__(
        self, scenario: Scenario, closed: Collection[Arc] = (), barred: Collection[str] = ()
    ) -> None:
        self.scenario, self.network = scenario, scenario.network
        self.closed, self.barred = closed, barred
        self.limit = dict(self.network.capacity)
        self.start_load = loads(route for flow in scenario.flows for route in flow.old)
        self.load = dict.fromkeys(self.limit, 0)
        self.load |= loads(route for flow in scenario.flows for route in flow.new)
        strands = [
            Strand(f, r.weight, r.bps, r.path, r.path) for f in scenario.flows for r in f.new
        ]
        self.strands = sorted(strands, key=lambda strand: -strand.bps)
        """The largest first: they are the hardest to place, and the fewest need move."""
        self.delay = delay_cost(self.network)

    def fill(self, arc: Arc) -> float:
        return self.load[arc] / (self.limit[arc] or 1)

    def fill_along(self, path: Path) -> float:
        return max(map(self.fill, pairwise(path)))

    @property
    def fullest(self) -> Arc:
        return max(self.load, key=self.fill)

    @property
    def peak(self) -> float:
        return self.fill(self.fullest)

    def is_open(self, path: Path) -> bool:
        passes_barred = any(switch in self.barred for switch in path[1:-1])
        return not passes_barred and not any(arc in self.closed for arc in pairwise(path))

    def lift(self, strand: Strand) -> None:
        """Take a strand's load off the links, until it is laid again."""
        for arc in pairwise(strand.path):
            self.load[arc] -= strand.bps

    def lay(self, strand: Strand, path: Path) -> None:
        strand.path = path
        for arc in pairwise(path):
            self.load[arc] += strand.bps

    def paths(self) -> dict[Strand, Path]:
        return {strand: strand.path for strand in self.strands}

    def restore(self, paths: Mapping[Strand, Path]) -> None:
        for strand, path in paths.items():
            self.lift(strand)
            self.lay(strand, path)

    def cheapest(self, strand: Strand, cost: Cost, thorough: bool = False) -> Path | None:
        def if_open(arc: Arc) -> float:
            return inf if arc in self.closed else cost(arc)

        allowed = if_open if self.closed else cost
        return path_through(self.network, allowed, strand.stops, self.barred, thorough)

    def most(self, arc: Arc) -> int:
        """What any safe update may leave on a link."""
        return max(self.network.capacity[arc], self.start_load.get(arc, 0))

    def with_room(self, strand: Strand, fill: float, thorough: bool = False) -> Path | None:
        """For a lifted strand, a path that fills no link beyond `fill`: its home if that will do,
        and otherwise the shortest."""

        def cost(arc: Arc) -> float:
            load = self.load[arc] + strand.bps
            fits = load / (self.limit[arc] or 1) <= fill and load <= self.most(arc)
            return self.delay(arc) if fits else inf

        if self.is_open(strand.home) and inf not in map(cost, pairwise(strand.home)):
            return strand.home
        return self.cheapest(strand, cost, thorough)

    def flows(self) -> tuple[Flow, ...]:
        """The scenario's flows, with this routing for their new paths."""
        moved = {strand.flow.id for strand in self.strands if strand.path != strand.home}
        weights: dict[str, dict[Path, float]] = {name: defaultdict(int) for name in moved}
        for strand in self.strands:
            if strand.flow.id in moved:
                weights[strand.flow.id][strand.path] += strand.weight
        return tuple(
            replace(x, new=make_routes(x.volume, weights[x.id])) if x.id in moved else x
            for x in self.scenario.flows
        )
