"""The controller's record of the rules that linger on the switches."""

from collections.abc import Iterable, Mapping
from math import inf

from global_ctl.model import Flow, Scenario
from global_ctl.planning.tags.claims import Claims, Recent, RetiredRules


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
                self._flows[name] = RetiredRules(entry.flow, entry.hops, times)

    def forget(self, flows: Iterable[str]) -> None:
        for name in flows:
            self._flows.pop(name, None)

    def flows(self) -> dict[str, Flow]:
        return {name: entry.flow for name, entry in self._flows.items()}


def conflicting_flows(retired: Mapping[str, RetiredRules], scenario: Scenario) -> set[str]:
    """The flows whose lingering rules no tag can keep clear of a flow that is added: they lie where
    it starts, or belong to an earlier flow with its id."""
    added = [flow for flow in scenario.flows if flow.new and not flow.old]
    found = {x.id for x in added if x.id in retired and not _same(x, retired[x.id].flow)}
    rivals = Claims((), added, retired).rivals if added else {}
    for flow in added:
        lingering = (name for name in rivals.get(flow.id, ()) if name in retired)
        found.update(name for name in lingering if (flow.ends[0], 0) in retired[name].hops)
    return found


def _same(one: Flow, other: Flow) -> bool:
    """An id may be used again, for a flow with other ends or another match."""
    return (one.ends, one.match) == (other.ends, other.match)
