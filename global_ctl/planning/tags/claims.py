"""Keeping apart the flows whose matches overlap.

A switch knows a flow by its match and its tag. Two flows whose matches share a packet, here called
rivals, must therefore never have the same tag on one switch. There are two exceptions. Where both
start, their priorities decide. Where both end, neither has a rule.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import count

from global_ctl.matches import overlapping
from global_ctl.model import Flow, Node, Route, Scenario, lane_tags
from protocol.rules import Match, own_vlan

Recent = Mapping[Node, Node | None]
"""One flow's rules that have lately been retired or changed. Each has its one hop, if it had no
other in that time: a new lane may then take the rule over as it stands."""


@dataclass(frozen=True)
class RetiredRules:
    """One flow's rules that were lately retired or changed."""

    flow: Flow
    """As it was then. It may since have been withdrawn."""
    hops: Recent
    until: Mapping[Node, float]


class Claims:
    """The switches and tags that each flow's packets may meet."""

    def __init__(
        self, flows: Iterable[Flow], moving: Iterable[Flow], retired: Mapping[str, RetiredRules]
    ) -> None:
        """It knows the rivals of the `moving` flows. Only each flow's first switch, and the
        retired rules, are claimed to begin with."""
        self.flows = {name: entry.flow for name, entry in retired.items()}
        self.flows |= {flow.id: flow for flow in flows if flow.old or flow.new}
        self.rivals: dict[str, set[str]] = defaultdict(set)
        for one, other in overlapping(in_transit(moving), in_transit(self.flows.values())):
            if one != other:
                self.rivals[one].add(other)
                self.rivals[other].add(one)
        self._rules: dict[str, set[Node]] = defaultdict(set)
        self._ends: dict[str, set[Node]] = defaultdict(set)
        self._vlans: dict[Node, int | None] = {}
        """Where tagged packets end: the VLAN that the switch gives back to them."""
        for name in self.rivals.keys() & retired.keys():
            self._rules[name].update(retired[name].hops)
        for entry in retired.values():
            self._claim_ends(entry.flow, entry.flow.old)

    def claim_in_force(self) -> None:
        """Also the old routes, whose tags must be those on the switches."""
        for flow in self.flows.values():
            if flow.id in self.rivals:
                self.claim(flow, flow.old)
            elif flow.old and flow.old[0].tags[-1]:
                self._claim_ends(flow, flow.old)

    def claim(self, flow: Flow, lanes: Iterable[Route]) -> None:
        for lane in lanes:
            self._rules[flow.id].update(lane.inner_nodes)
            self._claim_ends(flow, [lane])

    def barred_rules(self, flow: Flow) -> set[Node]:
        """Where a rule of this flow would meet a rival's packets, or a rival's rule this one's."""
        rivals = self.rivals.get(flow.id, ())
        return self._rivals_rules(flow).union(*(self._ends[name] for name in rivals))

    def end_tag(self, flow: Flow) -> int:
        """The lowest with which the flow's packets meet no rival's rule on their last switch."""
        barred, last, vlan = self._rivals_rules(flow), flow.ends[1], own_vlan(flow.match)
        free = (tag for tag in count() if (last, tag) not in barred)
        return next(tag for tag in free if self._vlans.get((last, tag), vlan) == vlan)

    def fresh_routes(self, flow: Flow, own: Iterable[Node] = ()) -> tuple[Route, ...]:
        """The flow's old routes with tags that are clear of its rivals, and of `own`. They are
        claimed."""
        taken, end = self.barred_rules(flow).union(own), self.end_tag(flow)
        routes = tuple(x._replace(tags=lane_tags(x.path, taken, 0, end)) for x in flow.old)
        self.claim(flow, routes)
        return routes

    def displaced(self) -> list[Flow]:
        """The flows that arrive untagged at a switch where a rival starts."""
        found = []
        for name, rivals in self.rivals.items():
            starts = {(self.flows[x].ends[0], 0) for x in rivals if self.flows[x].new}
            if any(not starts.isdisjoint(nodes_after_first(x)) for x in self.flows[name].old):
                found.append(self.flows[name])
        return found

    def _rivals_rules(self, flow: Flow) -> set[Node]:
        rivals = self.rivals.get(flow.id, ())
        starts = {(self.flows[name].ends[0], 0) for name in rivals}
        return starts.union(*(self._rules[name] for name in rivals))

    def _claim_ends(self, flow: Flow, lanes: Iterable[Route]) -> None:
        for lane in lanes:
            if (end := (lane.path[-1], lane.tags[-1]))[0] == flow.ends[1]:
                self._ends[flow.id].add(end)
                if end[1]:
                    self._vlans[end] = own_vlan(flow.match)


def with_start_tags(scenario: Scenario) -> Scenario:
    """A scenario's file has no tags. This gives the old routes of rivals some that work."""
    claims = Claims(scenario.flows, scenario.flows, {})
    if not claims.rivals:
        return scenario
    flows = []
    for flow in scenario.flows:
        old = claims.fresh_routes(flow) if flow.id in claims.rivals else flow.old
        flows.append(replace(flow, old=old, new=old if flow.new == flow.old else flow.new))
    return replace(scenario, flows=tuple(flows))


def nodes_after_first(lane: Route) -> Iterator[Node]:
    return zip(lane.path[1:], lane.tags[1:], strict=True)


def in_transit(flows: Iterable[Flow]) -> Iterator[tuple[str, Match]]:
    """After the first switch the input port is another, and a tag replaces the flow's own VLAN."""
    for flow in flows:
        if flow.match:
            yield flow.id, tuple([x for x in flow.match if x.name not in ("in_port", "vlan_vid")])
