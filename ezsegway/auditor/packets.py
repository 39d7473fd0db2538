"""Rule 3: what happens to the packets in flight.

Nothing is sampled. All the packets of a flow that enter within some span of time are followed
together along each path, and the span is cut wherever a rule changes under it.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from math import inf

from ezsegway.auditor.findings import Fault, Findings, Violation
from ezsegway.auditor.history import TIE_MS, Rules
from ezsegway.auditor.instants import Instants
from ezsegway.auditor.merged_paths import MergedPaths
from global_ctl.model import MBPS, Arc, Flow, Path, Scenario

_STEPS_PER_RULE = 64
"""The work that a flow gets for each version of each rule, before its paths are merged."""
_SPARE_STEPS = 2000


@dataclass(frozen=True)
class Overlap:
    """How far old and new packets in flight together took links over their capacity."""

    links: int = 0
    peak_mbps: float = 0.0
    mbit: float = 0.0
    """The excess summed over links and time: what the switches' buffers had to hold."""


class Packets:
    def __init__(
        self, scenario: Scenario, rules: Mapping[str, Rules], findings: Findings, per_packet: bool
    ) -> None:
        self.mixed: set[str] = set()
        self._merged: set[str] = set()
        self._delay = scenario.network.delay
        self._findings = findings
        self._per_packet = per_packet
        self._rate_changes: list[tuple[Arc, float, float]] = []
        for flow in scenario.flows:
            if flow.id in rules and not self._follow(flow, rules[flow.id]):
                self._merged.add(flow.id)
                for fault in MergedPaths(flow, rules[flow.id], self._delay).faults():
                    self._fault(flow, *fault)

    def overlap(self, instants: Instants) -> Overlap:
        """Where paths were merged, load is taken to move with the rules, with no delay."""
        changes: dict[Arc, list[tuple[float, float]]] = defaultdict(list)
        for arc, time, bps in self._rate_changes:
            changes[arc].append((time, bps))
        for t_ms, flow, arc, bps in instants.load_changes if self._merged else ():
            if t_ms is not None and flow in self._merged:
                changes[arc].append((t_ms, bps))
        peaks: dict[Arc, float] = {}
        bits = 0.0
        for arc, steps in changes.items():
            limit = instants.limit[arc]
            excess, least = instants.start_load[arc] - limit, instants.tolerance[arc]
            for (time, bps), (until, _) in pairwise(sorted(steps)):
                excess += bps
                if excess > least and until - time > TIE_MS:
                    peaks[arc] = max(excess, peaks.get(arc, 0))
                    bits += excess * (until - time) / 1000
        return Overlap(len(peaks), max(peaks.values(), default=0) / MBPS, bits / MBPS)

    def _follow(self, flow: Flow, rules: Rules) -> bool:
        """Take the flow's paths one by one. False if they turn out to be too many."""
        ends = flow.ends
        asked = {route.path for route in flow.old + flow.new}
        steps = _SPARE_STEPS + _STEPS_PER_RULE * sum([len(x.hops) for x in rules.values()])
        rate_changes = []
        # Packets that have come one way, with their tag, their times of arrival and their rate.
        spans: list[tuple[Path, int, float, float, float]] = [(ends[:1], 0, -inf, inf, flow.volume)]
        while spans and steps > 0:
            path, tag, start, end, bps = spans.pop()
            switch = path[-1]
            if switch == ends[-1]:
                if path not in asked:
                    self._check_mixed(flow, path, start)
                continue
            for since, until, hops in rules[switch, tag].during(start, end):
                steps -= (len(hops) or 1) * (1 + len(path) // 64)
                if not hops and len(path) > 1:
                    text = f"meets no rule on {switch}"
                    self._fault(flow, Fault.IN_FLIGHT_BLACK_HOLE, since, switch, text)
                total = sum([hop.weight for hop in hops])
                for to, next_tag, weight in hops:
                    arc, part = (switch, to), bps * weight / total
                    if to in path and not {arc, (to, switch)}.isdisjoint(pairwise(path)):
                        text = f"crosses {switch}-{to} twice"
                        self._fault(flow, Fault.IN_FLIGHT_LOOP, since, switch, text)
                        continue
                    if since > -inf:
                        rate_changes.append((arc, since, part))
                    if until < inf:
                        rate_changes.append((arc, until, -part))
                    delay = self._delay[arc]
                    spans.append(((*path, to), next_tag, since + delay, until + delay, part))
        if not spans:
            self._rate_changes += rate_changes
        return not spans

    def _check_mixed(self, flow: Flow, path: Path, t_ms: float) -> None:
        self._fault(flow, Fault.MIXED_PATH, t_ms, path[-1], "takes " + " ".join(path))
        rest = iter(path)
        if missed := next((switch for switch in flow.waypoints if switch not in rest), None):
            self._fault(flow, Fault.IN_FLIGHT_WAYPOINT, t_ms, path[-1], f"misses waypoint {missed}")

    def _fault(self, flow: Flow, kind: Fault, t_ms: float, switch: str, text: str) -> None:
        if kind is Fault.MIXED_PATH:
            self.mixed.add(flow.id)
        if kind is not Fault.MIXED_PATH or self._per_packet:
            text = f"a packet of flow {flow.id} {text}"
            self._findings.add(Violation(kind, max(t_ms, 0.0), text, flow.id, switch))
