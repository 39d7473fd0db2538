"""Steps without a solver, for when it finds none: a ranked order of whole flows, cut into steps."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from global_ctl.errors import Refusal
from global_ctl.model import Arc, Flow, Network, weight_by_path
from global_ctl.planning.order import find_order
from global_ctl.planning.segments import whole_flow
from global_ctl.planning.stepwise.courses import Course, Spread, course, on_grid
from global_ctl.planning.stepwise.problem import Problem
from protocol.rules import WHOLE

_ROUNDING_BPS = 2


class _Portion(NamedTuple):
    flow: str
    weight: int


def pack(problem: Problem, network: Network, most: int) -> dict[str, Course] | None:
    """Courses to the flows' targets in at most `most` steps. No other flow may be changing."""
    flows = {mover.flow.id: mover.flow for mover in problem.movers}
    segments = {name: whole_flow(flow) for name, flow in flows.items()}
    nets = {name: segment.net_load() for name, segment in segments.items()}
    rises = problem.rises()
    try:
        residual = _less_scratch(problem.free, nets, rises)
        order = find_order(network, list(segments.values()), residual, problem.options)
    except Refusal:
        return None
    pending = [_Portion(x.flow, sum(lane.weight for lane in x.new or x.old)) for x in order]
    grid = problem.options.weight_steps
    free: dict[Arc, float] = dict(problem.free)
    moved = dict.fromkeys(flows, 0)
    spreads: dict[str, list[Spread]] = {name: [] for name in flows}
    for _ in range(most):
        room, left = dict(free), []
        for name, weight in pending:
            rise, now = rises[name], weight
            if any(bps * weight / WHOLE > room[arc] for arc, bps in rise.items()):
                fits = min((room[arc] - _ROUNDING_BPS) / bps for arc, bps in rise.items())
                divides = problem.splits and segments[name].splittable
                now = WHOLE * int(max(0, fits) * grid) // grid if divides else 0
                left.append(_Portion(name, weight - now))
            # What must wait keeps its room too, so no later portion can block it.
            for arc, bps in rise.items():
                room[arc] -= bps * weight / WHOLE
            for arc, bps in nets[name].items():
                free[arc] -= bps * now / WHOLE
            moved[name] += now
        if left == pending:
            return None
        for name, flow in flows.items():
            spreads[name].append(_between(flow, moved[name], grid))
        if not (pending := left):
            courses = {name: course(flow, spreads[name]) for name, flow in flows.items()}
            return None if any(problem.overloads(courses)) else courses
    return None


def _less_scratch(
    free: Mapping[Arc, int],
    nets: Mapping[str, Mapping[Arc, int]],
    rises: Mapping[str, Mapping[Arc, int]],
) -> dict[Arc, int]:
    """The order knows only net loads, so some room is kept from it where a flow overlaps itself."""
    at_end, overlap = dict(free), defaultdict[Arc, int](int)
    for name, net in nets.items():
        for arc, bps in net.items():
            at_end[arc] -= bps
            overlap[arc] = max(overlap[arc], rises[name].get(arc, 0) - max(0, bps))
    return {arc: bps - min(overlap[arc], bps // 2, at_end[arc] // 2) for arc, bps in free.items()}


def _between(flow: Flow, moved: int, grid: int) -> Spread:
    if moved in (0, WHOLE):
        return weight_by_path(flow.new if moved else flow.old)
    return on_grid(flow, {flow.old[0].path: WHOLE - moved, flow.new[0].path: moved}, grid)
