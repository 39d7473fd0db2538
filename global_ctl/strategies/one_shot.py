"""`one-shot`: every switch takes its new rules as soon as it hears. The unsafe control."""

from global_ctl.drivers.staged import StagedDriver
from global_ctl.model import Scenario
from global_ctl.options import Options
from global_ctl.plan import Kind, Move, Plan, Segment, Stage
from global_ctl.strategies.strategy import Strategy
from global_ctl.tables import Tables
from protocol.messages import SetRules

NAME = "one-shot"
HAZARD = "packets may be dropped, loop, or overload a link while the switches change"


def plan(scenario: Scenario, options: Options) -> Plan:
    flows = [flow for flow in scenario.flows if flow.changes]
    segments = tuple(Segment(f.id, f.old, f.new, Kind.NOT_IN_LOOP) for f in flows)
    moves = tuple(Move(f.id, f.old, f.new, index) for index, f in enumerate(flows))
    return Plan(scenario, segments, (Stage(moves),))


def driver(plan: Plan, update: int) -> StagedDriver:
    before, after = Tables.before(plan.scenario), Tables.after(plan)
    commands = {}
    for switch in plan.scenario.network.switches:
        if rules := before.changes_to(after, switch):
            commands[switch] = SetRules.of(update, 0, rules, plan.scenario.matches_at(switch))
    return StagedDriver(update, [(0.0, commands)])


STRATEGY = Strategy(plan, driver)
