"""What first and last switches need beyond the flows' rules, where matches overlap or have a VLAN.

Agents are told when they resume, so an update that needs more begins with a reconciliation.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from graphlib import TopologicalSorter
from typing import Self

from global_ctl.matches import beats, rivals_at_ingress
from global_ctl.model import Flow, Route
from global_ctl.plan import Plan
from protocol.rules import Delivery, own_vlan


@dataclass(frozen=True)
class Edges:
    order: frozenset[tuple[str, str, str]] = frozenset()
    """A switch, and two flows that start there, of which the first beats the second."""
    deliveries: frozenset[tuple[str, Delivery]] = frozenset()
    _levels: dict[str, dict[str, int]] = field(default_factory=dict, compare=False)

    @classmethod
    def of(cls, flows: Iterable[Flow], plan: Plan | None = None) -> Self:
        """For the flows' old routes, and the plan's new lanes."""
        by_id = {flow.id: flow for flow in flows if flow.match}
        pairs = ((a, b) if beats(a, b) else (b, a) for a, b in rivals_at_ingress(by_id.values()))
        lanes: list[tuple[Flow, Route]] = [(x, x.old[0]) for x in by_id.values() if x.old]
        for move in plan.moves if plan else ():
            lanes += [(by_id[move.flow], lane) for lane in move.new if move.flow in by_id]
        ends = {
            (lane.path[-1], Delivery(lane.tags[-1], vlan))
            for flow, lane in lanes
            if (vlan := own_vlan(flow.match)) is not None or lane.tags[-1]
            if lane.path[-1] == flow.ends[1]
        }
        return cls(frozenset((a.ends[0], a.id, b.id) for a, b in pairs), frozenset(ends))

    def __or__(self, other: "Edges") -> "Edges":
        """Where the two give one tag different VLANs, the other's holds."""
        reused = {(switch, tag) for switch, (tag, _) in other.deliveries if tag}
        kept = {(switch, x) for switch, x in self.deliveries if (switch, x.tag) not in reused}
        return Edges(self.order | other.order, other.deliveries.union(kept))

    def covers(self, needed: "Edges") -> bool:
        return needed.deliveries <= self.deliveries and all(
            self.levels(switch).get(winner, 0) > self.levels(switch).get(loser, 0)
            for switch, winner, loser in needed.order
        )

    def switches_beyond(self, other: "Edges") -> set[str]:
        """Those for which this has something that the other lacks."""
        ordering = {switch for switch, _, _ in self.order - other.order}
        return ordering.union(switch for switch, _ in self.deliveries - other.deliveries)

    def deliveries_at(self, switch: str) -> tuple[Delivery, ...]:
        return tuple(sorted((x for at, x in self.deliveries if at == switch), key=repr))

    def levels(self, switch: str) -> dict[str, int]:
        """Each flow is one level above the highest of those that it beats."""
        if switch not in self._levels:
            beaten: dict[str, list[str]] = defaultdict(list)
            for at, winner, loser in self.order:
                if at == switch:
                    beaten[winner].append(loser)
            self._levels[switch] = _depths(beaten)
        return self._levels[switch]


def _depths(beaten: Mapping[str, list[str]]) -> dict[str, int]:
    depths: dict[str, int] = {}
    for flow in TopologicalSorter(beaten).static_order():
        if flow in beaten:
            depths[flow] = 1 + max(depths.get(loser, 0) for loser in beaten[flow])
    return depths
