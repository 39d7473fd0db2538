"""Rule 3: what happens to the packets in flight.

Nothing is sampled. All the packets of a flow that enter within some span of time are followed
together, and the span is cut wherever a rule changes under it.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import inf
from typing import NamedTuple

from ezsegway.auditor.findings import Fault, Findings, Violation
from ezsegway.auditor.instants import slack
from global_ctl.model import MBPS, Arc, Flow, Node, Path, Scenario
from protocol.rules import Hop, RuleChange

_TIE_MS = 1e-6
"""A span shorter than this is rounding, and holds no packet."""


@dataclass(frozen=True)
class Overlap:
    """How far old and new packets in flight together took links over their capacity."""

    links: int = 0
    peak_mbps: float = 0.0
    mbit: float = 0.0
    """The excess summed over links and time: what the switches' buffers had to hold."""


class _Span(NamedTuple):
    """Packets that have come the same way, and arrive at its end between two times."""

    path: Path
    tag: int
    start: float
    end: float
    share: float


class _History:
    """One rule over time. `hops[i]` holds from `times[i]` until `times[i + 1]`."""

    def __init__(self) -> None:
        self.times = [-inf, inf]
        self.hops: list[Sequence[Hop]] = [()]


class Packets:
    def __init__(
        self,
        scenario: Scenario,
        start: Iterable[RuleChange],
        timed: Iterable[tuple[float, RuleChange]],
        findings: Findings,
        per_packet: bool,
    ) -> None:
        self.mixed: set[str] = set()
        self._delay = scenario.network.delay
        self._findings = findings
        self._per_packet = per_packet
        self._rate_changes: dict[Arc, list[tuple[float, float]]] = defaultdict(list)
        rules: dict[str, dict[Node, _History]] = defaultdict(lambda: defaultdict(_History))
        for t_ms, (_, switch, (flow, tag, hops)) in timed:
            rules[flow][switch, tag].times.insert(-1, t_ms)
            rules[flow][switch, tag].hops.append(hops)
        for _, switch, (flow, tag, hops) in start:
            if flow in rules:
                rules[flow][switch, tag].hops[0] = hops
        for each in scenario.flows:
            if each.id in rules:
                self._follow(each, rules[each.id])

    def overlap(self, start_load: Mapping[Arc, float], limit: Mapping[Arc, float]) -> Overlap:
        peaks: dict[Arc, float] = {}
        bits = 0.0
        for arc, changes in self._rate_changes.items():
            excess = start_load[arc] - limit[arc]
            for (time, bps), (until, _) in pairwise(sorted(changes)):
                excess += bps
                if until - time > _TIE_MS and excess > slack(limit[arc]):
                    peaks[arc] = max(excess, peaks.get(arc, 0))
                    bits += excess * (until - time) / 1000
        return Overlap(len(peaks), max(peaks.values(), default=0) / MBPS, bits / MBPS)

    def _follow(self, flow: Flow, rules: Mapping[Node, _History]) -> None:
        ends = (flow.old or flow.new)[0].path
        asked = {route.path for route in flow.old + flow.new}
        spans = [_Span(ends[:1], 0, -inf, inf, 1.0)]
        while spans:
            span = spans.pop()
            switch = span.path[-1]
            if switch == ends[-1]:
                if span.path not in asked:
                    self._check_mixed(flow, span)
                continue
            history = rules[switch, span.tag]
            for i in range(bisect_right(history.times, span.start) - 1, len(history.hops)):
                start, end = max(span.start, history.times[i]), min(span.end, history.times[i + 1])
                if start >= span.end:
                    break
                if end - start > _TIE_MS:
                    part = _Span(span.path, span.tag, start, end, span.share)
                    spans.extend(self._forward(flow, part, history.hops[i]))

    def _forward(self, flow: Flow, span: _Span, hops: Sequence[Hop]) -> Iterable[_Span]:
        path, _, start, end, share = span
        switch, total = path[-1], sum(hop.weight for hop in hops)
        if not hops and len(path) > 1:
            self._fault(Fault.IN_FLIGHT_BLACK_HOLE, flow, span, f"meets no rule on {switch}")
        for to, tag, weight in hops:
            if to in path and any({a, b} == {switch, to} for a, b in pairwise(path)):
                self._fault(Fault.IN_FLIGHT_LOOP, flow, span, f"crosses {switch}-{to} twice")
                continue
            part, delay = share * weight / total, self._delay[switch, to]
            for time, sign in ((start, 1), (end, -1)):
                if abs(time) < inf:
                    self._rate_changes[switch, to].append((time, sign * part * flow.volume))
            yield _Span((*path, to), tag, start + delay, end + delay, part)

    def _check_mixed(self, flow: Flow, span: _Span) -> None:
        self.mixed.add(flow.id)
        if self._per_packet:
            self._fault(Fault.MIXED_PATH, flow, span, "takes " + " ".join(span.path))
        rest = iter(span.path)
        if missed := next((switch for switch in flow.waypoints if switch not in rest), None):
            self._fault(Fault.IN_FLIGHT_WAYPOINT, flow, span, f"misses waypoint {missed}")

    def _fault(self, kind: Fault, flow: Flow, span: _Span, text: str) -> None:
        text = f"a packet of flow {flow.id} {text}"
        self._findings.add(Violation(kind, max(span.start, 0), text, flow.id, span.path[-1]))
