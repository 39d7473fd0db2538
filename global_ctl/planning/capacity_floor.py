"""What scarce links add to an update's floor."""

from global_ctl.model import Scenario
from global_ctl.options import Options
from global_ctl.planning.capacity import residual_capacity
from global_ctl.planning.order import problem_of
from global_ctl.planning.search.tuning import link_bound_ms
from global_ctl.planning.segments import segment_flows
from global_ctl.planning.steady import steady_rules


def forced_ms(scenario: Scenario) -> float:
    """The update time that the worst link forces when it is taken alone, with its earliest
    releases. The capacity floor is the later of this and the floor."""
    segments = segment_flows(scenario.flows)
    residual, steady = residual_capacity(scenario), steady_rules(scenario.flows, segments)
    return link_bound_ms(problem_of(scenario.network, segments, residual, Options(), steady))
