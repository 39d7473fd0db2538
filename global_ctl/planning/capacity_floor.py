"""What scarce links add to an update's floor."""

from global_ctl.model import Scenario
from global_ctl.planning.capacity import residual_capacity
from global_ctl.planning.order import whole_moves
from global_ctl.planning.search.jobs import Problem
from global_ctl.planning.search.tuning import link_bound_ms
from global_ctl.planning.segments import segment_flows
from global_ctl.planning.steady import steady_rules


def forced_ms(scenario: Scenario) -> float:
    """The update time that the worst link forces when it is taken alone, with its earliest
    releases. The capacity floor is the later of this and the floor."""
    segments = segment_flows(scenario.flows)
    moves, steady = whole_moves(segments), steady_rules(scenario.flows, segments)
    residual = residual_capacity(scenario)
    return link_bound_ms(
        Problem(scenario.network, moves, [False] * len(moves), residual, 1, steady)
    )
