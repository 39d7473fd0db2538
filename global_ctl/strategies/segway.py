"""`segway`: the controller finds a whole feasible order, and the switches finish on their own."""

from global_ctl.model import Scenario
from global_ctl.options import Options
from global_ctl.plan import Plan, Stage
from global_ctl.planning.capacity import check_target, residual_capacity
from global_ctl.planning.order import find_order
from global_ctl.planning.segments import segment_flows


def plan(scenario: Scenario, options: Options) -> Plan:
    check_target(scenario)
    segments = segment_flows(scenario.flows)
    moves = find_order(scenario.network, segments, residual_capacity(scenario), options)
    return Plan(scenario, tuple(segments), (Stage(tuple(moves)),))
