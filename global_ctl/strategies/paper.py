"""`paper`: ez-Segway as published. The controller ships three priorities and no order, so the
update may stall. It stays safe if it does."""

from dataclasses import replace

from global_ctl.drivers.parts import install_updates
from global_ctl.drivers.staged import StagedDriver
from global_ctl.model import Scenario
from global_ctl.options import Options
from global_ctl.plan import Plan, Stage
from global_ctl.planning.capacity import check_target, residual_capacity
from global_ctl.planning.dependencies import priorities
from global_ctl.planning.order import whole_moves
from global_ctl.planning.segments import first_segments
from global_ctl.strategies.strategy import Strategy
from protocol.messages import Unranked

SPLIT_AFTER_MS = 150.0
_AGENTS_WEIGHT_STEPS = 256


def plan(scenario: Scenario, options: Options) -> Plan:
    check_target(scenario)
    segments = first_segments(scenario.flows, options)
    if not options.split or options.weight_steps < _AGENTS_WEIGHT_STEPS:
        segments = [replace(segment, splittable=False) for segment in segments]
    return Plan(scenario, tuple(segments), (Stage(tuple(whole_moves(segments))),))


def driver(plan: Plan, update: int) -> StagedDriver:
    levels = priorities(plan.segments, residual_capacity(plan.scenario))
    commands = {}
    for switch, part in install_updates(plan, update, ranked=False)[0].items():
        moves = sorted({step.move for step in part.joins + part.leaves})
        unranked = Unranked(
            tuple(levels[step.move].value for step in part.joins),
            tuple(move for move in moves if not plan.segments[move].splittable),
            SPLIT_AFTER_MS,
        )
        commands[switch] = replace(part, unranked=unranked)
    return StagedDriver(update, [(0.0, commands)])


STRATEGY = Strategy(plan, driver)
