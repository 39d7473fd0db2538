"""From the rules that the switches hold to each flow's routes (ez-Segway, section 4.4).

A flow is followed from its first switch, and divided at each rule in the ratio of the hops. So a
flow that was halted in mid-split comes out as one with several routes, which the planners take
like any other. Rules that no route meets are leftovers.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

from global_ctl.model import Arc, Flow, Network, Node, Route, apportion, loads
from global_ctl.plan import Move, Plan
from global_ctl.tables import Tables
from protocol.rules import WHOLE, Hop, Rule

FlowRules = dict[Node, Sequence[Hop]]

_ROUNDING = 1e-3
"""The share by which any switch may misreport a weight."""


@dataclass(frozen=True)
class Recovered:
    flows: tuple[Flow, ...]
    """Those that send, each with its routes as both `old` and `new`."""
    restored: tuple[str, ...] = ()
    """Flows with a rule missing, which is to be put back."""
    withdrawn: tuple[str, ...] = ()
    """Flows with a hole or a loop that cannot be restored safely. They are to stop sending."""


def by_flow(held: Mapping[str, Iterable[Rule]]) -> dict[str, FlowRules]:
    rules: dict[str, FlowRules] = defaultdict(dict)
    for switch, table in held.items():
        for flow, tag, hops in table:
            if hops and all(hop.weight > 0 for hop in hops):
                rules[flow][switch, tag] = hops
    return rules


def tables_of(flows: Iterable[Flow]) -> Tables:
    tables = Tables()
    for flow in flows:
        tables.add(flow.id, flow.old)
    return tables


def recover(
    network: Network,
    flows: Sequence[Flow],
    held: Mapping[str, Iterable[Rule]],
    weight_steps: int,
    restore: bool = True,
) -> Recovered:
    """`flows` were last known on their `old` routes, and may have been going to their `new`."""
    rules, known = by_flow(held), tables_of(flows)
    found: dict[str, tuple[Route, ...]] = {}
    broken = []
    for flow in flows:
        routes = follow(network, flow, rules[flow.id])
        if routes is None or (not routes and flow.old and flow.new):
            broken.append(flow)
        elif not flow.changes and _alike(routes, flow.old, max(_ROUNDING, 1 / weight_steps)):
            found[flow.id] = flow.old
        else:
            found[flow.id] = routes
    if broken and restore:
        before = by_flow({switch: known.rules(switch) for switch in network.switches})
        room, unread = _room(network, flows, found.values()), network.neighbours.keys() - held
        # A broken flow loads the links before its hole. If it is withdrawn, it may go on doing so
        # until after another's rules are back.
        sent = {flow.id: _sent(flow, rules[flow.id]) for flow in broken}
        for load in sent.values():
            room.subtract(load)
        for flow in broken:
            have = before[flow.id] | rules[flow.id]
            routes = follow(network, flow, _toward_target(flow, have, unread) | have)
            added = Counter(loads(routes or ())) - sent[flow.id]
            if routes and all(bps <= room[arc] for arc, bps in added.items()):
                room.subtract(added)
                found[flow.id] = routes
    return Recovered(
        tuple(f.with_routes(now, now) for f in flows if (now := found.get(f.id))),
        tuple(flow.id for flow in broken if flow.id in found),
        tuple(flow.id for flow in broken if flow.id not in found),
    )


def flows_after(plan: Plan) -> Recovered:
    """The configuration that a plan leaves, with the tags that it chose."""
    moves: dict[str, list[Move]] = defaultdict(list)
    for move in plan.moves:
        moves[move.flow].append(move)
    network = plan.scenario.network
    flows = [(flow, _after(network, flow, moves.get(flow.id, ()))) for flow in plan.scenario.flows]
    return Recovered(
        tuple(flow.with_routes(routes, routes) for flow, routes in flows if routes),
        withdrawn=tuple(flow.id for flow, routes in flows if routes is None),
    )


def _after(network: Network, flow: Flow, moves: Sequence[Move]) -> tuple[Route, ...] | None:
    if not moves:
        return flow.old
    if len(moves) == 1 == len(flow.new) and moves[0].old == flow.old and moves[0].new == flow.new:
        return flow.new
    tables = tables_of([flow])
    for move in moves:
        tables.shift(move)
    rules = by_flow({switch: tables.rules(switch) for switch in tables.switches})
    return follow(network, flow, rules[flow.id])


def follow(network: Network, flow: Flow, rules: FlowRules) -> tuple[Route, ...] | None:
    """The flow's routes: none if it does not send, and None if some packets go astray."""
    ends = flow.ends
    if (ends[0], 0) not in rules:
        return ()
    routes, stack = [], [Route(ends[:1], (0,), WHOLE, 0)]
    while stack:
        path, tags, _, _ = route = stack.pop()
        if path[-1] == ends[-1]:
            rest = iter(path)
            if not all(waypoint in rest for waypoint in flow.waypoints):
                return None
            routes.append(route)
            continue
        hops = rules.get((path[-1], tags[-1]), ())
        if not hops or any(x.to in path or x.to not in network.neighbours[path[-1]] for x in hops):
            return None
        stack += reversed(_onward(route, hops))
    return with_volume(routes, flow.volume)


def with_volume(routes: Sequence[Route], volume: int) -> tuple[Route, ...]:
    if not routes or sum(route.bps for route in routes) == volume:
        return tuple(routes)
    volumes = apportion(volume, [route.weight for route in routes])
    return tuple(route._replace(bps=bps) for route, bps in zip(routes, volumes, strict=True))


def drain_ms(network: Network, arcs_by_flow: Iterable[Iterable[Arc]]) -> float:
    """A time by which each packet now in flight has arrived, if it keeps to its flow's links: it
    ends the link that it is on, and crosses each of the others at most once."""
    delay = network.delay
    longest = max((sum(delay.get(arc, 0) for arc in set(x)) for x in arcs_by_flow), default=None)
    return 0 if longest is None else longest + max(delay.values())


def _sent(flow: Flow, rules: FlowRules) -> Counter[Arc]:
    """What the flow puts on each link, as far as the rules take it."""
    routes, stack = [], [Route(flow.ends[:1], (0,), WHOLE, 0)]
    while stack:
        path, tags, _, _ = route = stack.pop()
        if path[-1] in path[:-1] or not (hops := rules.get((path[-1], tags[-1]))):
            routes.append(route)
        else:
            stack += _onward(route, hops)
    return Counter(loads(with_volume(routes, flow.volume)))


def _onward(route: Route, hops: Sequence[Hop]) -> list[Route]:
    """The route, one hop longer, divided as a rule divides it."""
    parts = zip(hops, apportion(route.weight, [hop.weight for hop in hops]), strict=True)
    return [Route((*route.path, x.to), (*route.tags, x.tag), w, 0) for x, w in parts if w]


def _toward_target(flow: Flow, rules: FlowRules, unread: Collection[str]) -> FlowRules:
    """The rules that an update must have put on switches which have since died, for others to send
    the flow there. With them it can be moved off those switches, and need not be withdrawn."""
    if not flow.old:
        return {}
    onward = {a: b for route in flow.new for a, b in pairwise(route.path) if a in unread}
    places = sorted({*rules, (flow.ends[1], flow.old[0].tags[-1])})
    added: FlowRules = {}
    due = [(hop.to, hop.tag) for hops in rules.values() for hop in hops]
    while due:
        switch, tag = node = due.pop()
        if switch in onward and node not in rules and node not in added:
            tags = [each for at, each in places if at == onward[switch]] or [tag]
            hop = Hop(onward[switch], tag if tag in tags else tags[0], WHOLE)
            added[node] = (hop,)
            due.append((hop.to, hop.tag))
    return added


def _alike(routes: Iterable[Route], others: Iterable[Route], tolerance: float) -> bool:
    one, other = ({(r.path, r.tags): r.weight for r in each} for each in (routes, others))
    return one.keys() == other.keys() and all(
        abs(weight - other[lane]) <= tolerance * WHOLE for lane, weight in one.items()
    )


def _room(
    network: Network, flows: Iterable[Flow], found: Iterable[Iterable[Route]]
) -> Counter[Arc]:
    room = Counter(network.capacity) | Counter(loads(r for flow in flows for r in flow.old))
    room.subtract(loads(route for routes in found for route in routes))
    return room
