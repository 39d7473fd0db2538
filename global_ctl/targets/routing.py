"""A routing being worked on: each flow's paths, and the load that they put on each link."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from math import inf

from global_ctl.model import Arc, Flow, Path, Scenario, loads, make_routes
from global_ctl.paths import HOP_MS, Cost, path_through


@dataclass(eq=False, slots=True)
class Subflow:
    """A flow, or its part on one of several paths. It moves whole."""

    flow: Flow
    weight: int
    bps: int
    given: Path
    """Where the scenario sends it."""
    path: Path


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
        subflows = [
            Subflow(f, r.weight, r.bps, r.path, r.path) for f in scenario.flows for r in f.new
        ]
        self.subflows = sorted(subflows, key=lambda subflow: -subflow.bps)
        """The largest first: they are the hardest to place, and the fewest need move."""
        self.delay: Cost = {x: ms + HOP_MS for x, ms in self.network.delay.items()}.__getitem__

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

    def unroute(self, subflow: Subflow) -> None:
        """Take a subflow's load off the links, until it is routed again."""
        for arc in pairwise(subflow.path):
            self.load[arc] -= subflow.bps

    def route(self, subflow: Subflow, path: Path) -> None:
        subflow.path = path
        for arc in pairwise(path):
            self.load[arc] += subflow.bps

    def paths(self) -> dict[Subflow, Path]:
        return {subflow: subflow.path for subflow in self.subflows}

    def restore(self, paths: Mapping[Subflow, Path]) -> None:
        for subflow, path in paths.items():
            self.unroute(subflow)
            self.route(subflow, path)

    def cheapest(self, subflow: Subflow, cost: Cost, thorough: bool = False) -> Path | None:
        def if_open(arc: Arc) -> float:
            return inf if arc in self.closed else cost(arc)

        allowed = if_open if self.closed else cost
        return path_through(
            self.network.neighbours, allowed, subflow.flow.stops, self.barred, thorough
        )

    def most(self, arc: Arc) -> int:
        """What any safe update may leave on a link."""
        return max(self.network.capacity[arc], self.start_load.get(arc, 0))

    def with_room(self, subflow: Subflow, fill: float, thorough: bool = False) -> Path | None:
        """For an unrouted subflow, a path that fills no link beyond `fill`: the given one if that
        will do, and otherwise the shortest."""

        def cost(arc: Arc) -> float:
            load = self.load[arc] + subflow.bps
            fits = load / (self.limit[arc] or 1) <= fill and load <= self.most(arc)
            return self.delay(arc) if fits else inf

        if self.is_open(subflow.given) and inf not in map(cost, pairwise(subflow.given)):
            return subflow.given
        return self.cheapest(subflow, cost, thorough)

    def flows(self) -> tuple[Flow, ...]:
        """The scenario's flows, with this routing for their new paths."""
        moved = {subflow.flow.id for subflow in self.subflows if subflow.path != subflow.given}
        weights: dict[str, dict[Path, float]] = {name: defaultdict(int) for name in moved}
        for subflow in self.subflows:
            if subflow.flow.id in moved:
                weights[subflow.flow.id][subflow.path] += subflow.weight
        return tuple(
            replace(x, new=make_routes(x.volume, weights[x.id])) if x.id in moved else x
            for x in self.scenario.flows
        )
