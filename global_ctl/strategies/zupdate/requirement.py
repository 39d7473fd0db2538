"""What the operator asks of the last state (the paper's section 6), and ECMP's answer to it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from itertools import islice
from typing import Any

from global_ctl.errors import InputError, Refusal
from global_ctl.model import MBPS, Arc, Flow, Path, Route, Scenario
from global_ctl.options import Options
from global_ctl.paths import Paths
from global_ctl.planning.refusals import some
from global_ctl.planning.stepwise.courses import course, on_grid
from global_ctl.planning.stepwise.ecmp import ecmp

KEY = "requirement"


@dataclass(frozen=True)
class Requirement:
    drain_switches: frozenset[str] = frozenset()
    drain_links: frozenset[Arc] = frozenset()
    transit_only: bool = False
    new_switch: str | None = None
    test_flows: frozenset[str] = frozenset()
    restore_ecmp: bool = False
    max_volume: Mapping[str, int] = field(default_factory=dict)
    margin: float = 1.0

    @classmethod
    def from_section(cls, section: Mapping[str, Any]) -> "Requirement":
        onboard = section.get("onboard") or {}
        return cls(
            frozenset(section.get("drain_switches", ())),
            frozenset((a, b) for a, b in section.get("drain_links", ())),
            section.get("transit_only", False),
            onboard.get("switch"),
            frozenset(onboard.get("flows", ())),
            section.get("restore_ecmp", False),
            {flow: round(x * MBPS) for flow, x in section.get("max_volume_mbps", {}).items()},
            section.get("margin", 1.0),
        )

    @property
    def grows(self) -> bool:
        return bool(self.max_volume) or self.margin > 1

    def growth(self, flow: Flow) -> float:
        """The flow's size in the largest traffic matrix, with the margin."""
        return max(flow.volume, self.max_volume.get(flow.id, 0)) * self.margin

    def check(self, scenario: Scenario) -> None:
        network = scenario.network
        named = {*self.drain_switches, *(end for arc in self.drain_links for end in arc)}
        _check_known("switch", named | set(filter(None, [self.new_switch])), network.switches)
        flows = [flow.id for flow in scenario.flows]
        _check_known("flow", {*self.test_flows, *self.max_volume}, flows)
        for a, b in sorted(self.drain_links - network.capacity.keys()):
            raise InputError(f"no link {a}-{b}")
        if self.new_switch in self.drain_switches:
            raise InputError(f"{self.new_switch} cannot be both drained and onboarded")


def _check_known(kind: str, names: set[str], known: Iterable[str]) -> None:
    for name in sorted(names.difference(known)):
        close = get_close_matches(name, known, n=1)
        raise InputError(
            f"unknown {kind} {name}" + (f"; did you mean {close[0]}?" if close else "")
        )


class TargetPaths:
    """The paths on which a requirement lets each flow end up."""

    def __init__(self, scenario: Scenario, requirement: Requirement, options: Options) -> None:
        self.requirement = requirement
        self._scenario = scenario
        self._options = options
        self._paths: dict[frozenset[str], Paths] = {}

    def paths(self, flow: Flow) -> Paths:
        """Through the part of the network that stays open to the flow."""
        asked, stops = self.requirement, flow.stops
        closed = asked.drain_switches
        if asked.transit_only:
            closed -= {stops[0], stops[-1]}
        if asked.new_switch and flow.id not in asked.test_flows and asked.new_switch not in stops:
            closed |= {asked.new_switch}

        def usable(arc: Arc) -> bool:
            return closed.isdisjoint(arc) and not asked.drain_links & {arc, arc[::-1]}

        if closed not in self._paths:
            self._paths[closed] = self._scenario.network.paths(usable)
        return self._paths[closed]

    def allowed(self, flow: Flow, paths: Iterable[Path]) -> list[Path]:
        if flow.id in self.requirement.test_flows:
            paths = (path for path in paths if self.requirement.new_switch in path)
        return list(filter(self.paths(flow).allows, paths))

    def equal_cost(self, flow: Flow) -> list[Path]:
        found = [self.paths(flow).equal_cost(stops) for stops in self._stops(flow)]
        return min(filter(None, found), key=lambda paths: len(paths[0]), default=[])

    def shortest(self, flow: Flow, count: int) -> list[Path]:
        paths = self.paths(flow)
        return [x for stops in self._stops(flow) for x in islice(paths.shortest(stops), count)]

    def naive_target(self) -> Scenario:
        """The paper's ECMP-O: each flow that breaks the requirement is spread evenly over the
        shortest paths that meet it, with no thought for capacity."""
        flows, stranded = [], []
        for flow in self._scenario.flows:
            paths = [route.path for route in flow.new]
            fine = len(self.allowed(flow, paths)) == len(paths)
            if paths and (self.requirement.restore_ecmp or not fine):
                if paths := self.equal_cost(flow):
                    flow = replace(flow, new=self._spread(flow, paths))
                else:
                    stranded.append(flow)
            flows.append(flow)
        if stranded:
            raise self._no_path(stranded)
        sections = {key: value for key, value in self._scenario.sections.items() if key != KEY}
        return replace(self._scenario, flows=tuple(flows), sections=sections)

    def _spread(self, flow: Flow, paths: list[Path]) -> tuple[Route, ...]:
        whole = len(flow.new) == 1 and not (self._options.split or self.requirement.restore_ecmp)
        grid, shares = 1 if whole else self._options.weight_steps, ecmp(paths)
        in_force = {route.path: route.weight for route in flow.old}
        if grid > 1 and in_force.keys() == shares.keys():
            total = sum(in_force.values())
            if all(abs(in_force[path] / total - x) <= 1 / grid for path, x in shares.items()):
                return flow.old
        return course(flow, [on_grid(flow, shares, grid)])[-1]

    def _stops(self, flow: Flow) -> list[Path]:
        """The orders in which the flow may pass the switches that it must."""
        stops, switch = flow.stops, self.requirement.new_switch
        if not switch or switch in stops or flow.id not in self.requirement.test_flows:
            return [stops]
        return [(*stops[:i], switch, *stops[i:]) for i in range(1, len(stops))]

    def _no_path(self, flows: list[Flow]) -> Refusal:
        asked, names = self.requirement, [flow.id for flow in flows]
        reason = f"no path meets the requirement for {some(names)}"
        ends = {end for flow in flows for end in (flow.new[0].path[0], flow.new[0].path[-1])}
        if not asked.transit_only and (local := sorted(ends & asked.drain_switches)):
            reason += f": traffic starts or ends at {some(local)}, so drain only its transit"
            reason += " (--transit-only, or transit_only in the requirement)"
        return Refusal(reason, {"proven": False, "flows": names})
