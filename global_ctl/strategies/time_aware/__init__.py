"""`time-aware`: the quickest steps in which no link overflows, counting the packets in flight."""

from global_ctl.model import Arc, Scenario
from global_ctl.options import Options
from global_ctl.plan import Plan
from global_ctl.planning.capacity import check_target
from global_ctl.planning.stepwise.search import Solver
from global_ctl.strategies.strategy import Strategy
from global_ctl.strategies.time_aware.planner import Planner, Settings
from global_ctl.strategies.time_aware.ranking import Unordered


def plan(scenario: Scenario, options: Options) -> Plan:
    settings, solver = options.read(Settings), Solver(options.time_limit_s)
    check_target(scenario)
    unordered: set[Arc] = set()
    while True:
        try:
            return Planner(scenario, options, settings, solver, unordered).plan()
        except Unordered as error:
            unordered |= error.arcs


STRATEGY = Strategy(plan, settings=Settings)
