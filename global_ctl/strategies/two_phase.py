"""`two-phase`: per-packet consistency by version tags (Reitblatt and others, SIGCOMM 2012).

A flow's new path is installed beside the old one, under a version tag. The ingress then stamps
that version, and the old rules go after the last old packet. Flows do so in an order that fits.
"""

from collections.abc import Sequence
from itertools import product

from global_ctl.errors import Refusal
from global_ctl.model import Flow, Scenario, lane_tags
from global_ctl.options import Options
from global_ctl.plan import Kind, Move, Plan, Segment, Stage
from global_ctl.planning.capacity import check_target, residual_capacity
from global_ctl.planning.order import find_order
from global_ctl.planning.segments import pair_up, rules_of, whole_flow
from global_ctl.strategies.strategy import Strategy


def plan(scenario: Scenario, options: Options) -> Plan:
    check_target(scenario)
    whole = [versioned(flow, options) for flow in scenario.flows if flow.changes]
    segments, moves = order_end_to_end(scenario, whole, options)
    return Plan(scenario, tuple(segments), (Stage(tuple(moves)),))


def versioned(flow: Flow, options: Options) -> Segment:
    """The flow as one segment, whose new rules match a tag that none of its old rules does.

    Switches that are short of tags get them only where the old and new paths meet.
    """
    plain = whole_flow(flow)
    if plain.kind is not Kind.TAGGED:
        return plain
    in_use = {tag for _, tag in rules_of(flow)} or {0}
    taken = set(product({switch for route in flow.new for switch in route.path}, in_use))
    new = tuple(route._replace(tags=lane_tags(route.path, taken)) for route in flow.new)
    if any(max(route.tags) > options.max_tag for route in new):
        return plain
    return Segment(flow.id, flow.old, new, Kind.TAGGED, splittable=plain.splittable)


def order_end_to_end(
    scenario: Scenario, whole: Sequence[Segment], options: Options
) -> tuple[Sequence[Segment], list[Move]]:
    """Segments and ranked moves in which every lane is an old or a new path from end to end.

    A flow with several paths changes them all at once, unless that leaves no safe order.
    """
    network, residual = scenario.network, residual_capacity(scenario)
    try:
        return whole, find_order(network, whole, residual, options)
    except Refusal:
        by_path = [part for segment in whole for part in _path_by_path(segment)]
        if by_path == list(whole):
            raise
        return by_path, find_order(network, by_path, residual, options)


def _path_by_path(segment: Segment) -> list[Segment]:
    old, new = segment.old, segment.new
    rules = [node for lane in old for node in lane.inner_nodes]
    # Lanes that share a rule share its traffic too, so they cannot be emptied one by one.
    if not old or not new or len(old) == 1 == len(new) or len(set(rules)) < len(rules):
        return [segment]
    in_force = {lane.path: lane.tags for lane in old}
    kept = [lane._replace(tags=in_force.get(lane.path, lane.tags)) for lane in new]
    return [Segment(segment.flow, (a,), (b,), Kind.TAGGED) for a, b in pair_up(old, kept)]


STRATEGY = Strategy(plan, per_packet=True)
