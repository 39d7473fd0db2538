"""A target that keeps off some links and switches."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

from global_ctl.errors import InputError, Refusal
from global_ctl.model import Arc, Path, Scenario, arc_name, mbps
from global_ctl.names import Switches
from global_ctl.phrases import counted, listed
from global_ctl.targets.balancing import shed, spread, tidy
from global_ctl.targets.bound import TOLERANCE, lowest_peak
from global_ctl.targets.routing import Routing, Subflow
from global_ctl.targets.target import Target, check_request, target_of


def reroute(
    scenario: Scenario,
    *,
    links: Iterable[Arc] = (),
    switches: Iterable[str] = (),
    peak: float = 1.0,
    withdraw: bool = False,
) -> Target:
    """Change the new paths so that none uses `links`, either way, or passes through `switches`.

    No link that gains traffic ends above `peak` of its capacity. Other flows move only if that
    makes the room. A flow that starts or ends at one of the switches stays, unless `withdraw` is
    set; that also withdraws flows with no other path. Raises `Refusal` if no routing is found.
    """
    check_request(scenario, peak)
    names = Switches(scenario.network.switches)
    barred, closed = {names[switch] for switch in switches}, set[Arc]()
    for a, b in ((names[a], names[b]) for a, b in links):
        if b not in scenario.network.neighbours[a]:
            raise InputError(f"no link {a}-{b}; {a} has {listed(scenario.network.neighbours[a])}")
        closed |= {(a, b), (b, a)}
    routing, notes = Routing(scenario, closed, barred), []
    shortest = _shortest_ways_round(routing)
    if not shortest:
        notes.append("no flow passes what is to be avoided")
    cut_off = _ids(subflow for subflow, path in shortest.items() if path is None)
    local = _ids(x for x in routing.subflows if barred & {x.given[0], x.given[-1]})
    if withdraw and (cut_off or local):
        gone = list(dict.fromkeys(cut_off + local))
        routing = Routing(_without(scenario, set(gone)), closed, barred)
        shortest = _shortest_ways_round(routing)
        notes.append(f"withdrawn, with no way round: {listed(gone)}")
    elif cut_off:
        raise Refusal(
            f"no way round for {counted(len(cut_off), 'flow')}: {listed(cut_off)}; every path "
            "between their ends, through their waypoints, uses what is to be avoided",
            {"proven": True, "flows": cut_off},
        )
    elif local:
        notes.append(f"these start or end at an avoided switch, and still use it: {listed(local)}")
    _place(routing, {subflow: path for subflow, path in shortest.items() if path}, peak)
    return target_of(routing, notes)


def _shortest_ways_round(routing: Routing) -> dict[Subflow, Path | None]:
    """For the subflows that have to move, whatever the links' capacity."""
    by_stops: dict[Path, Path | None] = {}
    displaced = [subflow for subflow in routing.subflows if not routing.is_open(subflow.path)]
    for subflow in displaced:
        if subflow.flow.stops not in by_stops:
            shut = any(stop in routing.barred for stop in subflow.flow.stops[1:-1])
            by_stops[subflow.flow.stops] = (
                None if shut else routing.cheapest(subflow, routing.delay, True)
            )
    return {subflow: by_stops[subflow.flow.stops] for subflow in displaced}


def _place(routing: Routing, displaced: dict[Subflow, Path], peak: float) -> None:
    for subflow in displaced:
        routing.unroute(subflow)
    for arc, capacity in routing.network.capacity.items():
        # A link that is too full already may keep what it has.
        routing.limit[arc] = max(int(capacity * peak), min(routing.load[arc], routing.most(arc)))
    homeless = []
    for subflow, shortest in displaced.items():
        path = routing.with_room(subflow, 1, thorough=True)
        homeless += [] if path else [subflow]
        routing.route(subflow, path or shortest)
    if not shed(routing, 1):
        spread(routing, 1, within_capacity=False)
        if routing.peak > 1:
            raise _no_room(routing, homeless, lowest_peak(routing) > 1 + TOLERANCE)
        tidy(routing, 1)


def _no_room(routing: Routing, homeless: Sequence[Subflow], proven: bool) -> Refusal:
    arc = routing.fullest
    flows = _ids(homeless or (x for x in routing.subflows if arc in pairwise(x.path)))
    verdict = "there is no room" if proven else "found no room, with each flow kept whole,"
    return Refusal(
        f"{verdict} for {listed(flows)}: the best routing found puts {mbps(routing.load[arc])} "
        f"on {arc_name(arc)}, which may carry {mbps(routing.limit[arc])}",
        {"proven": proven, "flows": flows, "link": arc},
    )


def _ids(subflows: Iterable[Subflow]) -> list[str]:
    return list(dict.fromkeys(subflow.flow.id for subflow in subflows))


def _without(scenario: Scenario, gone: set[str]) -> Scenario:
    flows = (replace(flow, new=()) if flow.id in gone else flow for flow in scenario.flows)
    return replace(scenario, flows=tuple(flow for flow in flows if flow.old or flow.new))
