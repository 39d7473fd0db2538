"""Rules 1 and 2: at every instant, each flow arrives and no link is overloaded."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import groupby, pairwise

from ezsegway.auditor.findings import Fault, Findings, Violation
from global_ctl.model import Arc, Flow, Node, Route, Scenario, arc_name, mbps
from protocol.rules import WHOLE, Hop, RuleChange

_SHARE_TOLERANCE = 1e-3


def slack(limit: float) -> float:
    """Bits per second by which a sum of rounded shares may pass a limit."""
    return 1 + limit * 1e-8


class Instants:
    def __init__(self, scenario: Scenario, start: Iterable[RuleChange], findings: Findings) -> None:
        self._flows = {flow.id: flow for flow in scenario.flows}
        self._capacity = scenario.network.capacity
        self._findings = findings
        self._now = 0.0
        self._rules: dict[str, dict[Node, Sequence[Hop]]] = defaultdict(dict)
        self._shares: dict[str, dict[Arc, float]] = defaultdict(dict)
        self._load = dict.fromkeys(self._capacity, 0.0)
        for change in start:
            self._apply(change)
        for flow in scenario.flows:
            self._route(flow)
            if self._differs(flow, flow.old):
                self._fault(Fault.WRONG_START, flow, "does not start on its old paths")
        self.start_load = dict(self._load)
        self.limit = {arc: max(bps, self._load[arc]) for arc, bps in self._capacity.items()}

    def replay(self, timed: Iterable[tuple[float, RuleChange]]) -> None:
        for self._now, group in groupby(timed, key=lambda pair: pair[0]):
            touched = dict.fromkeys(self._apply(change) for _, change in group)
            for arc in [arc for flow in touched for arc in self._route(self._flows[flow])]:
                load, limit = self._load[arc], self.limit[arc]
                if load > limit + slack(limit):
                    text = f"{arc_name(arc)} carries {mbps(load)}, over its {mbps(limit)}"
                    self._findings.add(Violation(Fault.CONGESTION, self._now, text, link=arc))

    def check_end(self) -> None:
        for flow in self._flows.values():
            if self._differs(flow, flow.new):
                self._fault(Fault.WRONG_END, flow, "does not end on its new paths")
            elif self._rules[flow.id]:
                used, _ = self._reachable(flow)
                for switch, _ in sorted(self._rules[flow.id].keys() - set(used)):
                    self._fault(Fault.WRONG_END, flow, f"leaves a rule behind on {switch}", switch)

    def _apply(self, change: RuleChange) -> str:
        flow, tag, hops = change.rule
        if hops:
            self._rules[flow][change.switch, tag] = hops
        else:
            self._rules[flow].pop((change.switch, tag), None)
        return flow

    def _route(self, flow: Flow) -> Iterable[Arc]:
        """Follow the flow's rules as they stand, and return the links that it uses."""
        rules, last = self._rules[flow.id], (flow.old or flow.new)[0].path[-1]
        order, loop = self._reachable(flow)
        if loop is not None:
            self._fault(Fault.LOOP, flow, f"loops through {loop}", loop)
        shares: dict[Arc, float] = defaultdict(float)
        arriving: dict[Node, float] = defaultdict(float, {order[0]: 1.0})
        # A packet that has passed fewer waypoints can never catch up, so the least decides.
        passed = {order[0]: 0}
        for node in order:
            switch, count = node[0], passed[node]
            count += flow.waypoints[count : count + 1] == (switch,)
            if switch == last:
                if count < len(flow.waypoints):
                    missed = flow.waypoints[count]
                    self._fault(Fault.WAYPOINT, flow, f"misses waypoint {missed}", missed)
            elif node in rules:
                total = sum(hop.weight for hop in rules[node])
                for to, tag, weight in rules[node]:
                    share = arriving[node] * weight / total
                    arriving[to, tag] += share
                    shares[switch, to] += share
                    passed[to, tag] = min(count, passed.get((to, tag), count))
            elif node != order[0] or (flow.old and flow.new):
                self._fault(Fault.BLACK_HOLE, flow, f"has no rule on {switch}", switch)
        for sign, known in ((-1, self._shares[flow.id]), (1, shares)):
            for arc, share in known.items():
                self._load[arc] += sign * share * flow.volume
        self._shares[flow.id] = shares
        return shares

    def _reachable(self, flow: Flow) -> tuple[list[Node], str | None]:
        """The rules that packets meet, upstream first; and a switch that some meet twice."""
        rules, path = self._rules[flow.id], (flow.old or flow.new)[0].path
        entry, loop = (path[0], 0), None
        beyond: dict[Node, set[str]] = {}
        opened, stack = set(), [(entry, False)]
        while stack:
            node, leaving = stack.pop()
            onward = [] if node[0] == path[-1] else [hop[:2] for hop in rules.get(node, ())]
            if leaving:
                beyond[node] = {to for to, _ in onward}.union(*(beyond.get(n, ()) for n in onward))
                if node[0] in beyond[node]:
                    loop = node[0]
            elif node not in opened:
                opened.add(node)
                stack.append((node, True))
                stack.extend((n, False) for n in onward)
        return list(reversed(beyond)), loop

    def _differs(self, flow: Flow, routes: Iterable[Route]) -> bool:
        gap = defaultdict(float, self._shares[flow.id])
        for route in routes:
            for arc in pairwise(route.path):
                gap[arc] -= route.weight / WHOLE
        return any(abs(share) > _SHARE_TOLERANCE for share in gap.values())

    def _fault(self, kind: Fault, flow: Flow, text: str, switch: str | None = None) -> None:
        self._findings.add(Violation(kind, self._now, f"flow {flow.id} {text}", flow.id, switch))
