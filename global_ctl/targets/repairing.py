"""Targets that save what flows they can after a failure, and that bring them back after it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from global_ctl.model import Arc, Flow, Route, Scenario, loads, make_routes, weight_by_path
from global_ctl.targets.balancing import shed
from global_ctl.targets.routing import Routing, Subflow

NO_PATH = "no path is left"
NO_ROOM = "no path has room"
_MOST_TRIES_AT_ROOM = 16


def way_round(
    scenario: Scenario,
    failed: Collection[Arc],
    closed: Collection[Arc],
    last_resort: Collection[Arc],
    pinned: Collection[str],
) -> tuple[list[Flow], dict[str, str]]:
    """For a network at rest: the flows to move, and why each of those that stay on a failed link
    cannot be saved.

    No new path uses a link that is `failed` or `closed`, and `pinned` flows stay. Each flow moves
    to room that is there when its turn comes. Only if none can are other flows moved to make room,
    so that this never delays the flows which need no help.
    """
    shut = {*failed, *closed}
    routing = Routing(scenario, shut.union(last_resort))
    routing.subflows = [x for x in routing.subflows if x.flow.id not in pinned]
    routing.limit = {arc: routing.most(arc) for arc in routing.limit}
    broken = [x for x in routing.subflows if any(arc in failed for arc in pairwise(x.path))]
    left = _move_to_room(routing, broken)
    routing.closed = shut
    left = _move_to_room(routing, left) if last_resort else left
    by_stops = {subflow.flow.stops: subflow for subflow in left}
    shortest = {stops: routing.cheapest(x, routing.delay, True) for stops, x in by_stops.items()}
    if len(left) == len(broken):
        crowded_out = [(x, path) for x in left if (path := shortest[x.flow.stops])]
        for subflow, path in crowded_out[:_MOST_TRIES_AT_ROOM]:
            before = routing.paths()
            routing.restore({subflow: path})
            if not shed(routing, 1):
                routing.restore(before)
    unsaved = {
        x.flow.id: NO_ROOM if shortest[x.flow.stops] else NO_PATH for x in left if x.path == x.given
    }
    return [flow for flow in routing.flows() if flow.changes], unsaved


def way_back(scenario: Scenario, homes: Mapping[str, Sequence[Route]]) -> list[Flow]:
    """For a network at rest: the flows that have room on these routes of theirs, moved there."""
    capacity, load = scenario.network.capacity, dict(scenario.start_load)
    waiting = [
        replace(flow, new=make_routes(flow.volume, weight_by_path(homes[flow.id])))
        for flow in scenario.flows
        if flow.id in homes
    ]
    moved = []
    for flow in waiting:
        gains = loads(flow.new, {arc: -bps for arc, bps in loads(flow.old).items()})
        if flow.changes and all(x <= 0 or load[a] + x <= capacity[a] for a, x in gains.items()):
            load.update({arc: load[arc] + bps for arc, bps in gains.items()})
            moved.append(flow)
    return moved


def _move_to_room(routing: Routing, subflows: Sequence[Subflow]) -> list[Subflow]:
    """Returns those for which there is none."""
    for subflow in subflows:
        routing.unroute(subflow)
        routing.route(subflow, routing.with_room(subflow, 1, thorough=True) or subflow.path)
    return [subflow for subflow in subflows if subflow.path == subflow.given]
