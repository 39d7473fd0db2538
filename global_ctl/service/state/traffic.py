"""The traffic that the switches have counted, and what it means for a plan."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

from global_ctl.model import Arc, Flow, Route, arc_name, mbps
from global_ctl.plan import Plan, Shift
from global_ctl.planning.capacity import residual_capacity
from global_ctl.service.state.peers import Peers
from global_ctl.service.state.recovery import with_volume
from protocol.rules import WHOLE


class Traffic:
    """The rates as they are when it is made, for use on any thread."""

    def __init__(self, peers: Peers) -> None:
        self._rates = {name: peer.rates for name, peer in peers.items() if not peer.absent}

    @property
    def link_loads(self) -> dict[Arc, int]:
        return {(a, b): bps for a, x in self._rates.items() for b, bps in x.links.items()}

    def rate(self, flow: Flow) -> int | None:
        """At its first switch."""
        rates = self._rates.get(flow.ends[0])
        return rates.flows.get(flow.id) if rates else None

    def measured(self, flow: Flow) -> Flow:
        """With its rate for its volume, if it has one."""
        if (bps := self.rate(flow)) is None:
            return flow
        old, new = with_volume(flow.old, bps), with_volume(flow.new, bps)
        return replace(flow, volume=bps, old=old, new=new)

    def overloads(self, plan: Plan) -> list[str]:
        """A sentence for each link that the plan may take above its capacity, and above what it
        carries now, if the flows go on as they are measured."""
        if not (start := self.link_loads):
            return []
        scenario = plan.scenario
        rates = {flow.id: self.rate(flow) for flow in scenario.flows if flow.old}
        capacity = scenario.network.capacity
        start = {**scenario.start_load, **start}
        moved = sum(x.bps for move in plan.moves for x in _at(move.new, rates.get(move.flow)))
        if all(start[arc] + moved <= bps for arc, bps in capacity.items()):
            return []
        free, change, most = Counter(residual_capacity(scenario)), Counter[Arc](), Counter[Arc]()
        for stage in plan.stages:
            # Agents grant a link by the given volumes, and so wait for no move to leave it until
            # those fill it. From then on they follow the ranks.
            room, unwaited = free.copy(), change.copy()
            for move in stage.moves:
                rate = rates.get(move.flow)
                real = Shift(move.flow, _at(move.old, rate), _at(move.new, rate)).net_load()
                for arc, bps in move.net_load().items():
                    free[arc] -= bps
                    change[arc] += real[arc]
                    room[arc] -= max(bps, 0)
                    unwaited[arc] += max(real[arc], 0) if room[arc] >= 0 else 0
                    most[arc] = max(most[arc], change[arc], unwaited[arc])
        return [
            f"at the measured rates, {arc_name(arc)} may carry {mbps(round(peak, -3))}, "
            f"above its capacity of {mbps(capacity[arc])}"
            for arc, gain in most.items()
            if gain > 0 and (peak := start[arc] + gain) > capacity[arc]
        ]


def _at(lanes: Iterable[Route], rate: int | None) -> tuple[Route, ...]:
    return tuple(x if rate is None else Route(*x[:3], rate * x.weight // WHOLE) for x in lanes)
