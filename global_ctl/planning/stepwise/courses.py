"""From each flow's weights in each state to lanes, moves and a plan."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from math import floor
from zlib import crc32

from global_ctl.model import Flow, Path, Route, Scenario, apportion, lane_tags, weight_by_path
from global_ctl.plan import Kind, Move, Plan, Segment, Stage
from protocol.rules import WHOLE

Spread = Mapping[Path, int]
"""The weight of each path that a flow uses in one state; empty if it does not send."""
Course = Sequence[tuple[Route, ...]]
"""A flow's routes in each state, from the first to the last."""


def on_grid(flow: Flow, shares: Mapping[Path, float], grid: int) -> dict[Path, int]:
    """Weights near `shares` that are multiples of one part in `grid`.

    Each flow rounds up at a place of its own, so that the errors of many cancel on a link.
    """
    reach = 0.05 + 0.9 * crc32(flow.id.encode()) / 2**32
    scale, parts = grid / sum(shares.values()), []
    for share in shares.values():
        parts.append(floor(reach + share * scale) - floor(reach))
        reach += share * scale
    weights = zip(shares, apportion(WHOLE, parts), strict=True)
    return {path: weight for path, weight in weights if weight}


def course(flow: Flow, spreads: Iterable[Spread]) -> Course:
    """The flow's old routes, then its routes for each of `spreads`."""
    states = [flow.old]
    for spread in spreads:
        same = spread == weight_by_path(states[-1])
        states.append(states[-1] if same else _next_routes(flow, states[-1], spread))
    return states


def _next_routes(flow: Flow, routes: Sequence[Route], spread: Spread) -> tuple[Route, ...]:
    inner = [node for route in routes for node in route.inner_nodes]
    taken, lanes = set(inner), {route.path: route for route in routes}
    # Lanes that share a rule share its traffic too, so all are left for new ones.
    if len(taken) < len(inner) or len(lanes) < len(routes):
        lanes = {}
    volumes = _volumes(flow, lanes, spread)
    return tuple(
        Route(path, lanes[path].tags if path in lanes else lane_tags(path, taken), w, volumes[path])
        for path, w in spread.items()
    )


def _volumes(flow: Flow, lanes: Mapping[Path, Route], spread: Spread) -> dict[Path, int]:
    """Whole bits per second that sum to the flow's, and stay the same on a lane left alone."""
    for given in (flow.new, flow.old):
        if len(given) == len(spread) and all(spread.get(r.path) == r.weight for r in given):
            return {route.path: route.bps for route in given}
    kept = {path: lane.bps for path, lane in lanes.items() if spread.get(path) == lane.weight}
    rest = {path: weight for path, weight in spread.items() if path not in kept}
    if not rest:
        return kept
    parts = apportion(flow.volume - sum(kept.values()), list(rest.values()))
    return kept | dict(zip(rest, parts, strict=True))


def _difference(
    before: Sequence[Route], after: Sequence[Route]
) -> tuple[tuple[Route, ...], tuple[Route, ...]]:
    """What lanes lose, and what lanes gain."""
    left = {route[:2]: route for route in before}
    old, new = [], []
    for route in after:
        was = left.pop(route[:2], None)
        if was is None:
            new.append(route)
        elif was.weight < route.weight and was.bps <= route.bps:
            new.append(Route(*route[:2], route.weight - was.weight, route.bps - was.bps))
        elif was.weight > route.weight and was.bps >= route.bps:
            old.append(Route(*route[:2], was.weight - route.weight, was.bps - route.bps))
        elif was != route:
            # Rounding has sent the volume another way than the weight.
            old.append(was)
            new.append(route)
    return (*old, *left.values()), tuple(new)


def assemble(scenario: Scenario, courses: Mapping[str, Course]) -> Plan:
    """The plan with a stage for each step in which something moves, and a segment for each flow
    that does. A flow whose course ends off its target has that end as its new one."""
    flows: list[Flow] = []
    segments: list[Segment] = []
    steps: dict[int, list[Move]] = {}
    for flow in scenario.flows:
        states = courses.get(flow.id, ())
        if states and weight_by_path(states[-1]) != weight_by_path(flow.new):
            flow = replace(flow, new=states[-1])
        flows.append(flow)
        changes = [(i, a, b) for i, (a, b) in enumerate(pairwise(states)) if a != b]
        if changes:
            own = {route.path for route in flow.old + flow.new}
            for step, before, after in changes:
                old, new = _difference(before, after)
                detour = bool(new) and own.isdisjoint(lane.path for lane in new)
                move = Move(flow.id, old, new, len(segments), detour=detour)
                steps.setdefault(step, []).append(move)
            kind = Kind.TAGGED if flow.old and flow.new else Kind.ADD if flow.new else Kind.WITHDRAW
            segments.append(Segment(flow.id, flow.old, states[-1], kind))
    stages = tuple(Stage(tuple(steps[step])) for step in sorted(steps))
    return Plan(replace(scenario, flows=tuple(flows)), tuple(segments), stages)
