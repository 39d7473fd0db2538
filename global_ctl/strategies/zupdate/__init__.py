"""`zupdate`: the fewest lossless steps to a target, or to any state that meets a requirement."""

from global_ctl.model import Scenario
from global_ctl.options import Options
from global_ctl.plan import Plan
from global_ctl.strategies.strategy import Strategy
from global_ctl.strategies.zupdate.planner import Planner, Settings


def plan(scenario: Scenario, options: Options) -> Plan:
    return Planner(scenario, options).plan()


STRATEGY = Strategy(plan, settings=Settings)
