"""The links that a direct transition would overload, and the flows to plan for (7.3)."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from operator import attrgetter
from typing import NamedTuple

from global_ctl.model import Arc, Flow, Route, Scenario, loads
from global_ctl.plan import Shift
from global_ctl.planning.capacity import residual_capacity
from global_ctl.strategies.zupdate.requirement import Requirement
from global_ctl.tolerance import allowance
from protocol.rules import WHOLE

_TOLERANCE_BPS = 1


class BottleneckFlow(NamedTuple):
    """A flow on a bottleneck link: the most that it puts there, and what the transition adds."""

    flow: Flow
    load: float
    gain: float


class DirectTransition:
    """Every flow going straight to its target, in any order."""

    def __init__(self, scenario: Scenario, requirement: Requirement) -> None:
        self._scenario = scenario
        self._requirement = requirement
        self.before = residual_capacity(scenario)
        self._during, self._after = dict(self.before), dict(self.before)
        capacity = scenario.network.capacity
        self._allowance = {arc: allowance(bps) for arc, bps in capacity.items()}
        self._grown: dict[Arc, float] = {a: x + self._allowance[a] for a, x in capacity.items()}
        _take(scenario.flows, self._during, self._after, 1)
        if requirement.grows:
            self._grown = self.free_when_grown({flow.id: flow.new for flow in scenario.flows}, 1)

    @property
    def excess(self) -> dict[Arc, float]:
        """By how much each bottleneck link is overloaded: during the transition (Lemma 2), or
        after it under the largest traffic matrix (Lemma 3)."""
        short = self.short_when_grown | {a: -bps for a, bps in self._during.items() if bps < 0}
        return {arc: bps + self._allowance[arc] for arc, bps in short.items()}

    @property
    def target_fits(self) -> bool:
        """Whether the target itself fits."""
        return min(self._after.values()) >= 0 and not self.short_when_grown

    @property
    def short_when_grown(self) -> dict[Arc, float]:
        return self.short(self._grown)

    @staticmethod
    def short(free: Mapping[Arc, float]) -> dict[Arc, float]:
        """What links lack, beyond a rounding."""
        return {arc: -bps for arc, bps in free.items() if bps < -_TOLERANCE_BPS}

    def free_without(self, flows: Iterable[Flow]) -> tuple[dict[Arc, int], dict[Arc, int]]:
        """What each link has free during and after the transition, if these flows stay behind."""
        during, after = dict(self._during), dict(self._after)
        _take(flows, during, after, -1)
        return during, after

    def free_when_grown(
        self,
        routes: Mapping[str, Iterable[Route]],
        sign: int,
        free: Mapping[Arc, float] | None = None,
    ) -> dict[Arc, float]:
        """What is free under the largest traffic matrix, with these flows' routes added (1) or
        taken away (-1). It starts from `free`, or else from the end of the transition."""
        left = dict(free or self._grown)
        for flow in self._scenario.flows:
            if flow.id in routes:
                size = self._requirement.growth(flow) / WHOLE
                for arc, weight in _weights(routes[flow.id]).items():
                    left[arc] -= sign * weight * size
        return left

    def users(self, arcs: Collection[Arc]) -> dict[Arc, list[BottleneckFlow]]:
        """The flows that cross each link, before or after."""
        near = {switch for switch, _ in arcs}
        found: dict[Arc, list[BottleneckFlow]] = defaultdict(list)
        for flow in self._scenario.flows:
            size = self._requirement.growth(flow) / WHOLE
            old, new = (
                _weights(route for route in routes if not near.isdisjoint(route.path))
                for routes in (flow.old, flow.new)
            )
            for arc in old | new:
                if arc in arcs:
                    was, will = old.get(arc, 0) * size, new.get(arc, 0) * size
                    found[arc].append(BottleneckFlow(flow, max(was, will), max(0, will - was)))
        return found


def largest(users: Collection[BottleneckFlow], bps: float) -> dict[str, Flow]:
    """The fewest flows that together add `bps` to a link, and the fewest that carry as much."""
    flows = {}
    for measure in (attrgetter("gain"), attrgetter("load")):
        lacking = bps
        for user in sorted(users, key=measure, reverse=True):
            if lacking > 0 and measure(user):
                lacking -= measure(user)
                flows[user.flow.id] = user.flow
    return flows


def _weights(routes: Iterable[Route]) -> dict[Arc, int]:
    return loads(Route(path, tags, weight, weight) for path, tags, weight, _ in routes)


def _take(flows: Iterable[Flow], during: dict[Arc, int], after: dict[Arc, int], sign: int) -> None:
    for flow in flows:
        if flow.changes:
            for arc, bps in Shift(flow.id, flow.old, flow.new).net_load().items():
                after[arc] -= sign * bps
                if bps > 0:
                    during[arc] -= sign * bps
