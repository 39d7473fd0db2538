"""The controller's record of the rules that linger on the switches."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from math import inf

from global_ctl.matches import overlapping
from global_ctl.model import Flow, Node
from global_ctl.plan import Plan
from global_ctl.planning.retagging import Recent


@dataclass(frozen=True)
class RetiredRules:
    """One flow's rules that were lately retired or changed."""

    flow: Flow
    """As it was then. It may since have been withdrawn."""
    hops: Recent
    until: Mapping[Node, float]


class Retired:
    def __init__(self) -> None:
        self._flows: dict[str, RetiredRules] = {}

    def current(self, now: float) -> dict[str, RetiredRules]:
        """By flow. Later calls do not change it."""
        for name, entry in list(self._flows.items()):
            until = {node: time for node, time in entry.until.items() if time > now}
            if not until:
                del self._flows[name]
            elif len(until) < len(entry.until):
                hops = {node: entry.hops[node] for node in until}
                self._flows[name] = RetiredRules(entry.flow, hops, until)
        return dict(self._flows)

    def add(self, flows: Iterable[Flow], touched: Mapping[str, Recent]) -> None:
        """These rules stay on record until `start_clock`, and then for as long as that says."""
        for flow in (flow for flow in flows if touched.get(flow.id)):
            earlier = self._flows.get(flow.id, RetiredRules(flow, {}, {}))
            hops = dict(earlier.hops)
            for node, hop in touched[flow.id].items():
                hops[node] = hop if hops.get(node, hop) == hop else None
            until = {**earlier.until, **dict.fromkeys(touched[flow.id], inf)}
            self._flows[flow.id] = RetiredRules(flow, hops, until)

    def start_clock(self, until: float) -> None:
        for name, entry in self._flows.items():
            if inf in entry.until.values():
                times = {node: min(time, until) for node, time in entry.until.items()}
                self._flows[name] = replace(entry, until=times)

    def forget(self, flows: Iterable[str]) -> None:
        for name in flows:
            self._flows.pop(name, None)

    def flows(self) -> dict[str, Flow]:
        return {name: entry.flow for name, entry in self._flows.items()}


def conflicting_flows(retired: Mapping[str, RetiredRules], plan: Plan) -> set[str]:
    """The flows whose lingering rules would take packets of another flow from the plan's lanes."""
    visits: dict[str, set[str]] = {}
    for move in plan.moves:
        visits.setdefault(move.flow, set()).update(s for lane in move.new for s in lane.path)
    moving = [flow for flow in plan.scenario.flows if visits.get(flow.id)]
    found = {f.id for f in moving if f.id in retired and not _same(f, retired[f.id].flow)}
    lingering = ((name, entry.flow.match) for name, entry in retired.items() if entry.flow.match)
    for name, other in overlapping(lingering, ((f.id, f.match) for f in moving if f.match)):
        if name != other and any(switch in visits[other] for switch, _ in retired[name].hops):
            found.add(name)
    return found


def _same(one: Flow, other: Flow) -> bool:
    """An id may be used again, for a flow with other ends or another match."""
    return (one.ends, one.match) == (other.ends, other.match)
