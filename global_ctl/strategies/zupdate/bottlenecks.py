"""The links that a direct jump to the target would overload, and the flows to plan for (7.3)."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping

from global_ctl.model import Arc, Flow, Route, Scenario, loads
from global_ctl.planning.capacity import residual_capacity
from global_ctl.strategies.zupdate.requirement import Requirement
from protocol.rules import WHOLE

_TOLERANCE_BPS = 1


class Jump:
    """Every flow going straight to its target, in any order."""

    def __init__(self, scenario: Scenario, requirement: Requirement) -> None:
        self._scenario = scenario
        self._requirement = requirement
        self._during = residual_capacity(scenario)
        self._after = dict(self._during)
        self._grown: dict[Arc, float] = dict(scenario.network.capacity)
        _take(scenario.flows, self._during, self._after, 1)
        if requirement.grows:
            self._grown = self.free_when_grown({flow.id: flow.new for flow in scenario.flows}, 1)

    @property
    def excess(self) -> dict[Arc, float]:
        """By how much each bottleneck link is overloaded: during the jump (Lemma 2), or after it
        under the largest traffic matrix (Lemma 3)."""
        return self.short_when_grown | {a: -bps for a, bps in self._during.items() if bps < 0}

    @property
    def short_when_grown(self) -> dict[Arc, float]:
        return self.short(self._grown)

    @staticmethod
    def short(free: Mapping[Arc, float]) -> dict[Arc, float]:
        """What links lack, beyond a rounding."""
        return {arc: -bps for arc, bps in free.items() if bps < -_TOLERANCE_BPS}

    def free_without(self, flows: Iterable[Flow]) -> tuple[dict[Arc, int], dict[Arc, int]]:
        """What each link has free during the jump and after it, if these flows stay behind."""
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
        taken away (-1). It starts from `free`, or else from the end of the jump."""
        left = dict(free or self._grown)
        for flow in self._scenario.flows:
            if flow.id in routes:
                size = self._requirement.growth(flow) / WHOLE
                weights = loads(route._replace(bps=route.weight) for route in routes[flow.id])
                for arc, weight in weights.items():
                    left[arc] -= sign * weight * size
        return left

    def crossing(self, arcs: Collection[Arc]) -> dict[Arc, list[tuple[float, Flow]]]:
        """The flows that use each link before or after, with the larger of their loads on it."""
        near = {switch for switch, _ in arcs}
        found: dict[Arc, list[tuple[float, Flow]]] = defaultdict(list)
        for flow in self._scenario.flows:
            old, new = (
                loads(r._replace(bps=r.weight) for r in routes if not near.isdisjoint(r.path))
                for routes in (flow.old, flow.new)
            )
            for arc in old | new:
                if arc in arcs:
                    share = max(old.get(arc, 0), new.get(arc, 0)) / WHOLE
                    found[arc].append((share * self._requirement.growth(flow), flow))
        return found


def _take(flows: Iterable[Flow], during: dict[Arc, int], after: dict[Arc, int], sign: int) -> None:
    for flow in flows:
        if flow.changes:
            net = loads(flow.new)
            for arc, bps in loads(flow.old).items():
                net[arc] = net.get(arc, 0) - bps
            for arc, bps in net.items():
                after[arc] -= sign * bps
                if bps > 0:
                    during[arc] -= sign * bps
