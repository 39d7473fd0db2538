"""Planning a request against what is in force, and against what has failed."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise

from global_ctl import strategies
from global_ctl.drivers.staged import StagedDriver
from global_ctl.errors import InputError, Refusal
from global_ctl.matches import check_overlaps
from global_ctl.model import Arc, Flow, Network, Route, Scenario, weight_by_path
from global_ctl.options import Options
from global_ctl.p4.packets import check_update
from global_ctl.plan import Plan
from global_ctl.planning.limits import check_limits
from global_ctl.planning.tags.claims import RetiredRules
from global_ctl.planning.tags.retagging import make_way
from global_ctl.service.excerpts import Excerpt
from global_ctl.service.state.edges import Edges
from global_ctl.service.state.recovery import with_volume
from global_ctl.service.state.retired import conflicting_flows
from global_ctl.service.storage.differences import same_paths
from global_ctl.service.storage.records import Request
from global_ctl.strategies import Prepared
from global_ctl.tables import Tables
from protocol.rules import MAX_LEVEL, Features, own_vlan


class TransientRefusal(Refusal):
    """The target needs an agent that does not answer, or a link not yet proven. That may pass."""


class RetiredRuleConflict(Refusal):
    """The lingering rules of these flows must be deleted first."""

    def __init__(self, flows: Iterable[str]) -> None:
        self.flows = frozenset(flows)
        super().__init__(f"the retired rules of flow {min(self.flows)} are in the way")


class EdgesMissing(Refusal):
    """Some first or last switches must first be given these."""

    def __init__(self, edges: Edges) -> None:
        self.edges = edges
        super().__init__("flows need new priorities, or hosts' entries for their tags or VLANs")


@dataclass(frozen=True)
class Preliminary(Prepared):
    """It changes no path. The update is planned again once it has run."""


@dataclass(frozen=True)
class NetworkState:
    network: Network
    flows: tuple[Flow, ...]
    """In force, on their `old` routes."""
    features: Mapping[str, Features] = field(default_factory=dict)
    needs_matches: frozenset[str] = frozenset()
    down: frozenset[Arc] = frozenset()
    """Failed links, in both directions."""
    silent: frozenset[Arc] = frozenset()
    """Links across which two live agents cannot hear each other, in both directions."""
    absent: frozenset[str] = frozenset()
    unproven: frozenset[Arc] = frozenset()
    """No hello has shown that these lead where they should."""
    miswired: Mapping[Arc, str] = field(default_factory=dict)
    """What is wrong with those of `down` that lead elsewhere."""
    retired: Mapping[str, RetiredRules] | None = None
    """By flow; None if no switch lets a rule linger."""
    edges: Edges | None = None
    """What the switches have been given; None if none looks at headers."""
    background: Mapping[Arc, int] | None = None
    """Unless None, `flows` are only some of those in force, and this is the load of the others.
    `features` then give the room that those leave."""


def prepare(request: Request, state: NetworkState, update: int) -> Prepared:
    """The update, or what must run before it. Raises `Refusal` or `InputError`, and does so before
    anything is changed for the update's sake."""
    scenario, preliminary, prepared = _plan(request, state, update)
    if state.retired and not preliminary and (flows := conflicting_flows(state.retired, scenario)):
        raise RetiredRuleConflict(flows)
    if state.edges is not None:
        needed = Edges.of(prepared.plan.scenario.flows, prepared.plan)
        for switch in {switch for switch, _, _ in needed.order}:
            if max(needed.levels(switch).values()) > MAX_LEVEL:
                raise Refusal(f"{switch}: more than {MAX_LEVEL} levels of overlapping matches")
        if not state.edges.covers(needed):
            if absent := needed.switches_beyond(state.edges) & state.absent:
                raise TransientRefusal(f"the agent of {min(absent)} does not answer, and is needed")
            raise EdgesMissing(needed)
    return preliminary or prepared


def dry_run(request: Request, state: NetworkState) -> Prepared:
    """The update's own plan. What it would wait for, or do first, does not stop this."""
    return _plan(request, replace(state, unproven=frozenset()), 1)[2]


def _plan(
    request: Request, state: NetworkState, update: int
) -> tuple[Scenario, Preliminary | None, Prepared]:
    dead = {arc for arc in state.network.delay if not set(arc).isdisjoint(request.without)}
    state = replace(state, down=state.down | dead)
    scenario = _bind(request, state)
    check_overlaps(scenario.flows)
    if not scenario.sections:
        # A section may let the strategy choose another target, so then only its plan is checked.
        _check_links(_asked(request, scenario), state)
    options = _within(request.options, state.features)
    retired, preliminary = state.retired, None
    if first := make_way(scenario, retired or {}):
        check_limits(first, options)
        _check_agents(first, state)
        preliminary = Preliminary(first, StagedDriver.of(first, update), 0)
        tagged = {move.flow: move.new for move in first.moves}
        flows = (replace(x, old=tagged[x.id]) if x.id in tagged else x for x in scenario.flows)
        scenario = replace(scenario, flows=tuple(flows))
    prepared = strategies.prepare(scenario, request.strategy, options, update, retired)
    if options.split and _too_many_groups(prepared.plan, state.features):
        options = replace(options, split=False)
        prepared = strategies.prepare(scenario, request.strategy, options, update, retired)
    _check_links(_asked(request, prepared.plan.scenario), state)
    if any(features.runs_p4 for features in state.features.values()):
        for each in filter(None, (preliminary, prepared)):
            check_update(each.plan.scenario, each.driver)
    _check_plan(prepared.plan, state)
    return scenario, preliminary, prepared


def resume(request: Request, state: NetworkState, update: int) -> Prepared:
    """Plan the rest of an interrupted update. The request's flows are the target that it first
    had, and no section may lead to another."""
    if request.target.sections:
        wanted = {flow.id: weight_by_path(flow.new) for flow in request.target.flows if flow.new}
        try:
            prepared = prepare(request, state, update)
            flows = prepared.plan.scenario.flows
            if isinstance(prepared, Preliminary):
                return prepared
            if {flow.id: weight_by_path(flow.new) for flow in flows if flow.new} == wanted:
                return prepared
        except (TransientRefusal, RetiredRuleConflict, EdgesMissing):
            raise
        except (Refusal, InputError):
            pass
        # The sections made the strategy choose anew, or no longer fit the flows.
        request = replace(request, target=replace(request.target, sections={}))
    return prepare(request, state, update)


def check_request(request: Request, network: Network) -> None:
    """Raise `InputError` for what is wrong whatever is in force."""
    strategies.check_settings(request.strategy, request.options)
    for link in request.target.network.links:
        if (link.a, link.b) not in network.capacity:
            raise InputError(f"link {link.a}-{link.b} is not in the controller's network")
    for switch in request.without:
        if switch not in network.neighbours:
            raise InputError(f"unknown switch {switch}")


def _bind(request: Request, state: NetworkState) -> Scenario:
    """The update from the routes in force, tags and all, to the request's target."""
    target, in_force = request.target, {flow.id: flow for flow in state.flows}
    flows = []
    for flow in target.flows:
        now = in_force.pop(flow.id, None)
        old = with_volume(now.old, flow.volume) if now else ()
        if not request.force and not same_paths(old, flow.old):
            if not state.flows and not request.partial:
                reason = "stale: no flow is in force yet; first apply the old paths, with --old"
                raise Refusal(reason, {"stale": True, "flows": [flow.id]})
            raise _stale(flow.id, "is not on its old paths" if now else "is not in force")
        if now and not flow.new:
            flows.append(replace(now, volume=flow.volume, old=old, new=()))
        elif flow.new:
            if now:
                _check_identity(now, flow)
            stays = not request.force and not flow.changes
            flows.append(replace(flow, old=old, new=old if stays else flow.new))
    if in_force and not (request.force or request.partial):
        raise _stale(next(iter(in_force)), "is in force, but the target does not list it")
    flows += (
        in_force.values() if request.partial else [replace(x, new=()) for x in in_force.values()]
    )
    failed = state.down | state.silent
    links = tuple(
        replace(x, capacity=min(x.capacity, target.network.capacity.get((x.a, x.b), 0)))
        if (x.a, x.b) not in failed
        else replace(x, capacity=0)
        for x in state.network.links
    )
    network = replace(state.network, links=links)
    if state.background is not None:
        return Excerpt(target.name, network, tuple(flows), background=state.background)
    return replace(target, network=network, flows=tuple(flows))


def _asked(request: Request, scenario: Scenario) -> Iterator[tuple[str, Iterable[Route]]]:
    """The new routes for which the request answers. A partial one may leave others on a failed
    link, and a repair may leave there the part of a flow that it cannot save."""
    listed = {flow.id for flow in request.target.flows}
    flows = () if request.cause else scenario.flows
    return ((x.id, x.new) for x in flows if x.id in listed or x.changes)


def _stale(flow: str, fact: str) -> Refusal:
    return Refusal(
        f"stale: flow {flow} {fact}; start from the current configuration, or force the target",
        {"stale": True, "flows": [flow]},
    )


def _check_identity(now: Flow, flow: Flow) -> None:
    if (now.ends, now.match) != (flow.ends, flow.match):
        raise Refusal(f"flow {flow.id} is in force with other ends or another match; withdraw it")
    if now.priority != flow.priority:
        raise Refusal(f"flow {flow.id} is in force with another priority; withdraw it")
    for route in now.old:
        rest = iter(route.path)
        if not all(waypoint in rest for waypoint in flow.waypoints):
            raise Refusal(f"flow {flow.id} does not yet pass its new waypoints; move it first")


def _within(options: Options, features: Mapping[str, Features]) -> Options:
    steps = min([options.weight_steps, *(each.weight_steps for each in features.values())])
    sizes = dict(options.table_size)
    for switch, each in features.items():
        if each.table_size is not None:
            sizes[switch] = min(each.table_size, sizes.get(switch, each.table_size))
    return replace(
        options,
        split=options.split and steps > 1,
        weight_steps=max(steps, 1),
        max_tag=min([options.max_tag, *(each.max_tag for each in features.values())]),
        table_size=sizes,
    )


def _too_many_groups(plan: Plan, features: Mapping[str, Features]) -> str | None:
    """What is wrong, if a switch might need more split rules than it holds."""
    limits = {s: 0 if f.weight_steps <= 1 else f.max_groups for s, f in features.items()}
    if all(limit is None for limit in limits.values()):
        return None
    tables = Tables.before(plan.scenario)
    split: dict[str, set[tuple[str, int]]] = defaultdict(set)
    for stage in plan.stages:
        for switch in limits:
            split[switch] = {(r.flow, r.tag) for r in tables.rules(switch) if len(r.hops) > 1}
        for move in stage.moves:
            tables.shift(move)
            for lane in move.new:
                for switch, tag in zip(lane.path[:-1], lane.tags, strict=False):
                    if len(tables.rule(switch, (move.flow, tag)).hops) > 1:
                        split[switch].add((move.flow, tag))
        for switch, limit in limits.items():
            if limit is not None and len(split[switch]) > limit:
                return f"{switch} would need {len(split[switch])} split rules, and holds {limit}"
    return None


def _check_plan(plan: Plan, state: NetworkState) -> None:
    flows = plan.scenario.flows
    _check_links(((move.flow, move.new) for move in plan.moves), state)
    for move in plan.moves if state.unproven else ():
        for a, b in (arc for lane in move.new for arc in pairwise(lane.path)):
            if (a, b) in state.unproven:
                raise TransientRefusal(
                    f"no hello has shown that the port of {a} leads to {b}, and flow {move.flow} "
                    f"needs it; check the cable, the site's ports and the agent of {b}"
                )
    if cause := _too_many_groups(plan, state.features):
        raise Refusal(cause)
    for flow in flows if state.needs_matches else ():
        if flow.new and not flow.match:
            raise Refusal(
                f"flow {flow.id} has no match, and a real switch knows a flow only by its headers; "
                'give it one, such as "match": {"ipv4_dst": "10.0.0.2", "udp_dst": 5001}'
            )
    _check_vlans((flow for flow in flows if flow.new and not flow.old), state.features.values())
    _check_agents(plan, state)


def _check_vlans(added: Iterable[Flow], features: Iterable[Features]) -> None:
    reserved = {range(x.first_vlan, x.first_vlan + x.max_tag) for x in features if x.first_vlan}
    for flow in added:
        for ids in (ids for ids in reserved if (own_vlan(flow.match) or 0) in ids):
            raise Refusal(
                f"flow {flow.id} has VLAN {own_vlan(flow.match)}, but {ids[0]} to {ids[-1]} are "
                "reserved for tags; give the site other vlans"
            )


def _check_agents(plan: Plan, state: NetworkState) -> None:
    for switch, flow_id in _writes(plan) if state.absent else ():
        if switch in state.absent:
            raise TransientRefusal(
                f"the agent of {switch} does not answer, and flow {flow_id} needs it"
            )


def _writes(plan: Plan) -> Iterator[tuple[str, str]]:
    """Each switch and flow for which the plan does more than delete a rule."""
    before, after = Tables.before(plan.scenario), Tables.after(plan)
    for move in plan.moves:
        yield from ((switch, move.flow) for lane in move.new for switch in lane.path[:-1])
    for switch in plan.scenario.network.switches:
        for flow, tag, hops in before.changes_to(after, switch):
            if hops and len(before.rule(switch, (flow, tag)).hops) > 1:
                yield switch, flow


def _check_links(routes: Iterable[tuple[str, Iterable[Route]]], state: NetworkState) -> None:
    if not (state.down or state.silent):
        return
    uses = [(arc, flow) for flow, lanes in routes for x in lanes for arc in pairwise(x.path)]
    for failed, refusal, cause in (
        (state.down, Refusal, "is down"),
        (state.silent, TransientRefusal, "carries no messages between its agents"),
    ):
        for (a, b), flow in uses:
            if (a, b) in failed:
                details = {"link": [a, b], "flows": sorted({f for x, f in uses if x == (a, b)})}
                cause = state.miswired.get((a, b), cause)
                raise refusal(f"link {a}-{b} {cause}, and flow {flow} needs it", details)
