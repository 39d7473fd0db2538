"""Rules 1 and 2: at every instant, each flow arrives and no link is overloaded."""

from collections import defaultdict
from collections.abc import Container, Iterable, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

from ezsegway.auditor.findings import Fault, Findings, Violation
from ezsegway.auditor.graphs import upstream_first
from ezsegway.auditor.single_path import SinglePath
from global_ctl.model import Arc, Flow, Node, Route, Scenario, arc_name, mbps
from global_ctl.tolerance import tolerance
from protocol.rules import WHOLE, Hop, RuleChange

_SHARE_TOLERANCE = 1e-3
_LONG_PATH = 24
"""With fewer switches, it is quicker to walk the whole path at each change."""


class LoadChange(NamedTuple):
    """`bps` more of a flow on a link, from the rules in force. `t_ms` is None at the start."""

    t_ms: float | None
    flow: str
    arc: Arc
    bps: float


class Instants:
    def __init__(
        self,
        scenario: Scenario,
        start: Iterable[RuleChange],
        findings: Findings,
        paused: Container[str],
    ) -> None:
        self.load_changes: list[LoadChange] = []
        self.unsent_bits = 0.0
        self._flows = {flow.id: flow for flow in scenario.flows}
        self._findings = findings
        self._may_pause = paused
        self._paused_since: dict[str, float] = {}
        self._now: float | None = None
        self._rules: dict[str, dict[Node, Sequence[Hop]]] = defaultdict(dict)
        self._met: dict[str, Container[Node]] = {}
        self._shares: dict[str, dict[Arc, float]] = defaultdict(dict)
        capacity = scenario.network.capacity
        self._load = dict.fromkeys(capacity, 0.0)
        for change in start:
            self._apply(change)
        for flow in scenario.flows:
            self._route(flow)
            if self._differs(flow, flow.old):
                self._fault(Fault.WRONG_START, flow, "does not start on its old paths")
        self.start_load = dict(self._load)
        self.limit = {arc: max(bps, self._load[arc]) for arc, bps in capacity.items()}
        # The extra bit is for the rounding of floats, on a link too small to have a tolerance.
        self.tolerance = {arc: tolerance(bps) or 1 for arc, bps in capacity.items()}

    def replay(self, timed: Iterable[tuple[float, RuleChange]]) -> None:
        """Changes with one time take effect together."""
        for now, group in groupby(timed, key=lambda pair: pair[0]):
            self._now = now
            turned: dict[str, list[Node]] = defaultdict(list)
            for _, change in group:
                self._apply(change)
                if (node := (change.switch, change.rule.tag)) in self._met[change.rule.flow]:
                    turned[change.rule.flow].append(node)
            for arc in [arc for item in turned.items() for arc in self._reroute(*item)]:
                load, limit = self._load[arc], self.limit[arc]
                if load > limit + self.tolerance[arc]:
                    text = f"{arc_name(arc)} carries {mbps(load)}, over its {mbps(limit)}"
                    self._findings.add(Violation(Fault.CONGESTION, now, text, link=arc))
        for name in list(self._paused_since):
            self._resume(self._flows[name])

    def check_end(self) -> None:
        for flow in self._flows.values():
            if self._differs(flow, flow.new):
                self._fault(Fault.WRONG_END, flow, "does not end on its new paths")
                continue
            for node in self._rules[flow.id]:
                if node not in self._met[flow.id]:
                    text = f"leaves a rule behind on {node[0]}"
                    self._fault(Fault.LEFTOVER_RULE, flow, text, node[0])

    def _apply(self, change: RuleChange) -> None:
        flow, tag, hops = change.rule
        if hops:
            self._rules[flow][change.switch, tag] = hops
        else:
            self._rules[flow].pop((change.switch, tag), None)

    def _reroute(self, name: str, changed: Iterable[Node]) -> Iterable[Arc]:
        """Follow a change of these rules, and return the links that may have gained load."""
        flow, met = self._flows[name], self._met[name]
        gained = met.follow(changed, self._rules[name]) if isinstance(met, SinglePath) else None
        if gained is None:
            return self._route(flow)
        for arc, share in gained.items():
            self._shares[name][arc] = self._shares[name].get(arc, 0) + share
            self._add_load(flow, arc, share)
        return +gained

    def _route(self, flow: Flow) -> Iterable[Arc]:
        """Follow the flow's rules as they stand, and return the links that it uses."""
        rules, path = self._rules[flow.id], flow.ends
        entry, last = (path[0], 0), path[-1]
        order, loop = upstream_first(
            entry, lambda node: () if node[0] == last else [x[:2] for x in rules.get(node, ())]
        )
        if loop is not None:
            self._fault(Fault.LOOP, flow, f"loops through {loop}", loop)
        if flow.id in self._paused_since:
            self._resume(flow)
        shares: dict[Arc, float] = defaultdict(float)
        arriving: dict[Node, float] = defaultdict(float, {entry: 1.0})
        # A packet that has passed fewer waypoints can never catch up, so the least decides.
        passed = {entry: 0}
        for node in order:
            switch, count = node[0], passed[node]
            count += flow.waypoints[count : count + 1] == (switch,)
            if switch == last:
                if count < len(flow.waypoints):
                    missed = flow.waypoints[count]
                    self._fault(Fault.WAYPOINT, flow, f"misses waypoint {missed}", missed)
            elif node in rules:
                total = sum([hop.weight for hop in rules[node]])
                for to, tag, weight in rules[node]:
                    share = arriving[node] * weight / total
                    arriving[to, tag] += share
                    shares[switch, to] += share
                    passed[to, tag] = min(count, passed.get((to, tag), count))
            elif node != entry or (flow.old and flow.new and flow.id not in self._may_pause):
                self._fault(Fault.BLACK_HOLE, flow, f"has no rule on {switch}", switch)
            elif flow.old and flow.new:
                self._paused_since[flow.id] = self._now or 0.0
        self._met[flow.id] = passed
        plain = len(order) >= _LONG_PATH and loop is None and not flow.waypoints
        if plain and order[-1][0] == last and all(len(rules.get(x, ())) == 1 for x in order[:-1]):
            self._met[flow.id] = SinglePath(order)
        self._carry(flow, shares)
        return shares

    def _carry(self, flow: Flow, shares: dict[Arc, float]) -> None:
        before, self._shares[flow.id] = self._shares[flow.id], shares
        for arc in before | shares:
            self._add_load(flow, arc, shares.get(arc, 0) - before.get(arc, 0))

    def _add_load(self, flow: Flow, arc: Arc, share: float) -> None:
        if bps := share * flow.volume:
            self._load[arc] += bps
            self.load_changes.append(LoadChange(self._now, flow.id, arc, bps))

    def _resume(self, flow: Flow) -> None:
        pause_ms = (self._now or 0.0) - self._paused_since.pop(flow.id)
        self.unsent_bits += flow.volume * pause_ms / 1000

    def _differs(self, flow: Flow, routes: Iterable[Route]) -> bool:
        gap = defaultdict(float, self._shares[flow.id])
        for route in routes:
            for arc in pairwise(route.path):
                gap[arc] -= route.weight / WHOLE
        return any(abs(share) > _SHARE_TOLERANCE for share in gap.values())

    def _fault(self, kind: Fault, flow: Flow, text: str, switch: str | None = None) -> None:
        text = f"flow {flow.id} {text}"
        self._findings.add(Violation(kind, self._now or 0.0, text, flow.id, switch))
