"""A target that keeps off some links and switches."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

from ezsegway.formats.messages import counted, listed
from ezsegway.formats.names import Switches
from ezsegway.targets.balancing import shed, spread, tidy
from ezsegway.targets.bound import TOLERANCE, lowest_peak
from ezsegway.targets.routing import Routing, Strand
from ezsegway.targets.target import Target, check_request, target_of
from global_ctl.errors import InputError, Refusal
from global_ctl.model import Arc, Path, Scenario, arc_name, mbps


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
    cut_off = _ids(strand for strand, path in shortest.items() if path is None)
    local = _ids(x for x in routing.strands if barred & {x.home[0], x.home[-1]})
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
    _place(routing, {strand: path for strand, path in shortest.items() if path}, peak)
    return target_of(routing, notes)


def _shortest_ways_round(routing: Routing) -> dict[Strand, Path | None]:
    """For the strands that have to move, whatever the links' capacity."""
    by_stops: dict[Path, Path | None] = {}
    displaced = [strand for strand in routing.strands if not routing.is_open(strand.path)]
    for strand in displaced:
        if strand.stops not in by_stops:
            shut = any(stop in routing.barred for stop in strand.stops[1:-1])
            by_stops[strand.stops] = None if shut else routing.cheapest(strand, routing.delay, True)
    return {strand: by_stops[strand.stops] for strand in displaced}


def _place(routing: Routing, displaced: dict[Strand, Path], peak: float) -> None:
    for strand in displaced:
        routing.lift(strand)
    for arc, capacity in routing.network.capacity.items():
        # A link that is too full already may keep what it has.
        routing.limit[arc] = max(int(capacity * peak), min(routing.load[arc], routing.most(arc)))
    homeless = []
    for strand, shortest in displaced.items():
        path = routing.with_room(strand, 1, thorough=True)
        homeless += [] if path else [strand]
        routing.lay(strand, path or shortest)
    if not shed(routing, 1):
        spread(routing, 1, within_capacity=False)
        if routing.peak > 1:
            raise _no_room(routing, homeless, lowest_peak(routing) > 1 + TOLERANCE)
        tidy(routing, 1)


def _no_room(routing: Routing, homeless: Sequence[Strand], proven: bool) -> Refusal:
    arc = routing.fullest
    flows = _ids(homeless or (x for x in routing.strands if arc in pairwise(x.path)))
    verdict = "there is no room" if proven else "found no room, with each flow kept whole,"
    return Refusal(
        f"{verdict} for {listed(flows)}: the best routing found puts {mbps(routing.load[arc])} "
        f"on {arc_name(arc)}, which may carry {mbps(routing.limit[arc])}",
        {"proven": proven, "flows": flows, "link": arc},
    )


def _ids(strands: Iterable[Strand]) -> list[str]:
    return list(dict.fromkeys(strand.flow.id for strand in strands))


def _without(scenario: Scenario, gone: set[str]) -> Scenario:
    flows = (replace(flow, new=()) if flow.id in gone else flow for flow in scenario.flows)
    return replace(scenario, flows=tuple(flow for flow in flows if flow.old or flow.new))
