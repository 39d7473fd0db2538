"""Joining a request's target to the flows in force."""

from collections.abc import Iterator
from dataclasses import replace

from global_ctl.errors import Refusal
from global_ctl.model import Flow, Path, Scenario
from global_ctl.service.excerpts import Excerpt
from global_ctl.service.planning.network_state import NetworkState
from global_ctl.service.state.recovery import with_volume
from global_ctl.service.storage.differences import same_paths
from global_ctl.service.storage.records import Request


def bind(request: Request, state: NetworkState) -> Scenario:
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
            flows.append(flow.with_routes(old, old if stays else flow.new))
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


def asked(request: Request, scenario: Scenario) -> Iterator[tuple[str, Path]]:
    """The new paths for which the request answers. A partial one may leave others on a failed
    link, and a repair may leave there the part of a flow that it cannot save."""
    listed = {flow.id for flow in request.target.flows}
    flows = () if request.cause else scenario.flows
    return ((x.id, route.path) for x in flows if x.id in listed or x.changes for route in x.new)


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
