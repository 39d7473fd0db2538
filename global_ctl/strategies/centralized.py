"""`centralized`: the moves of `segway`, with the controller driving each step, as Dionysus does."""

from dataclasses import replace

from global_ctl.drivers.central import CentralDriver
from global_ctl.model import Network, Scenario
from global_ctl.options import Options
from global_ctl.plan import Plan, Stage
from global_ctl.planning.capacity import residual_capacity
from global_ctl.planning.order import reorder
from global_ctl.planning.planner import plan_update
from global_ctl.planning.search.jobs import BACKWARD, Job, Problem
from global_ctl.strategies.strategy import Strategy


def plan(scenario: Scenario, options: Options) -> Plan:
    """The moves are ranked again, since an order that suits the switches would slow this down."""
    found = plan_update(scenario, options)
    moves, residual = found.stages[0].moves, residual_capacity(scenario)
    problem = Problem(scenario.network, moves, [False] * len(moves), residual, options.weight_steps)
    for job in problem.jobs:
        _by_way_of_the_controller(job, scenario.network)
    return replace(found, stages=(Stage(tuple(reorder(problem))),))


def _by_way_of_the_controller(job: Job, network: Network) -> None:
    away, move = network.control_delay, job.move
    head = away[move.head]
    ready, tail = (
        head + 2 * max((away[switch] for x in lanes for switch in x.path[1:-1]), default=0)
        for lanes in (move.new, move.old)
    )
    job.reach_ms = ready, max(tail, job.reach_ms[BACKWARD])
    for uses in job.uses:
        uses[:] = [(link, bps, head) for link, bps, _ in uses]


STRATEGY = Strategy(plan, CentralDriver)
