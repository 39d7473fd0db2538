"""No flow's rule takes another's packets, at any instant or in flight.

A switch knows a rule by its match and its tag, and not by its flow. Priority and nesting decide
only between flows that start at that switch. `in_port` is a port by which packets enter the
network, and counts only there. A tag stands in place of the traffic's own VLAN.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, product
from typing import NamedTuple

from ezsegway.auditor.findings import Fault, Findings, Violation
from ezsegway.auditor.history import Rules, histories
from ezsegway.auditor.merged_paths import MergedPaths
from global_ctl.model import Flow, Node, Scenario
from protocol.rules import FIELD_BITS, RuleChange

_OFFSETS = dict(zip(FIELD_BITS, accumulate(FIELD_BITS.values(), initial=0), strict=False))
_VLAN, _IN_PORT = ((1 << FIELD_BITS[x]) - 1 << _OFFSETS[x] for x in ("vlan_vid", "in_port"))


class _Headers(NamedTuple):
    """All the fields in one integer. An untagged frame has VLAN 0."""

    value: int
    mask: int

    @classmethod
    def of(cls, flow: Flow) -> "_Headers":
        value = sum(field.value << _OFFSETS[field.name] for field in flow.match)
        return cls(value, sum(field.mask << _OFFSETS[field.name] for field in flow.match) | _VLAN)

    def ignoring(self, bits: int) -> "_Headers":
        return _Headers(self.value & ~bits, self.mask & ~bits)

    def holds(self, inner: "_Headers") -> bool:
        return not self.mask & ~inner.mask and inner.value & self.mask == self.value


class ForeignRules:
    """Flows without a match are taken to share no packet with any other."""

    def __init__(
        self,
        scenario: Scenario,
        start: Sequence[RuleChange],
        timed: Sequence[tuple[float, RuleChange]],
    ) -> None:
        self._delay, self._start, self._timed = scenario.network.delay, start, timed
        self._flows = {flow.id: flow for flow in scenario.flows if flow.match}
        self._headers = {name: _Headers.of(flow) for name, flow in self._flows.items()}
        self._entries = {name: (flow.ends[0], 0) for name, flow in self._flows.items()}
        self._starting: dict[Node, list[str]] = defaultdict(list)
        for name, entry in self._entries.items():
            self._starting[entry].append(name)

    def check(self, findings: Findings) -> None:
        suspects: dict[str, list[tuple[Node, str]]] = defaultdict(list)
        for name, node, other in self._meetings():
            suspects[name].append((node, other))
        if not suspects:
            return
        rules = histories(self._start, self._timed, self._flows)
        at_once = dict.fromkeys(self._delay, 0.0)
        for name, meetings in suspects.items():
            flow = self._flows[name]
            timings = [
                (kind, MergedPaths(flow, rules[name], delay).arrivals())
                for kind, delay in (
                    (Fault.FOREIGN_RULE, at_once),
                    (Fault.IN_FLIGHT_FOREIGN_RULE, self._delay),
                )
            ]
            for node, other in meetings:
                for kind, arrivals in timings:
                    versions = (
                        x for span in arrivals[node] for x in rules[other][node].during(*span)
                    )
                    times = [since for since, _, hops in versions if hops]
                    if times and not self._never_its_own(name, node, other, rules):
                        text = f"flow {other}'s rule on {node[0]} takes packets of flow {name}"
                        findings.add(Violation(kind, max(min(times), 0.0), text, name, node[0]))
                        break

    def _meetings(self) -> Iterator[tuple[str, Node, str]]:
        """Each flow, place and other flow whose rule there fits its packets, at whatever times."""
        arriving: dict[Node, dict[str, None]] = defaultdict(dict)
        onward: dict[Node, dict[str, None]] = defaultdict(dict)
        changes = (*self._start, *(change for _, change in self._timed)) if self._flows else ()
        for _, switch, (name, tag, hops) in changes:
            for hop in hops if name in self._flows else ():
                arriving[hop.to, hop.tag][name] = None
                if (switch, tag) != self._entries[name]:
                    onward[switch, tag][name] = None
        for node in arriving | onward:
            starting = self._starting.get(node, [])
            from_any_port = [x for x in starting if not self._headers[x].mask & _IN_PORT]
            yield from self._fitting(node, arriving[node], [*onward[node], *from_any_port])
            yield from self._fitting(node, starting, onward[node])

    def _fitting(
        self, node: Node, packets: Iterable[str], rules: Iterable[str]
    ) -> Iterator[tuple[str, Node, str]]:
        sides = self._by_mask(packets, node), self._by_mask(rules, node)
        for (mask, senders), (rule_mask, owners) in product(*sides):
            alike = defaultdict(list)
            for name, value in senders:
                alike[value & rule_mask].append(name)
            for other, value in owners:
                yield from ((x, node, other) for x in alike.get(value & mask, ()) if x != other)

    def _by_mask(self, names: Iterable[str], node: Node) -> list[tuple[int, list[tuple[str, int]]]]:
        groups = defaultdict(list)
        for name in names:
            value, mask = self._seen(name, node)
            groups[mask].append((name, value))
        return list(groups.items())

    def _seen(self, name: str, node: Node) -> _Headers:
        return self._headers[name].ignoring(_IN_PORT | (_VLAN if node[1] else 0))

    def _never_its_own(self, name: str, node: Node, other: str, rules: dict[str, Rules]) -> bool:
        """Whether one flow that beats this one always takes all the packets in question."""
        own, fitting, entry = self._headers[name], self._seen(other, node), self._entries[name]
        disputed = _Headers(own.value | fitting.value, own.mask | fitting.mask)
        for rival in self._starting[entry]:
            lead = self._flows[rival].priority - self._flows[name].priority
            theirs = self._headers[rival]
            wins = lead > 0 or (lead == 0 and theirs != own and own.holds(theirs))
            if wins and theirs.holds(disputed) and all(rules[rival][entry].hops):
                return True
        return False
