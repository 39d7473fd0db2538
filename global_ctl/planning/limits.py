"""Holding a plan to what the switches can do."""

from collections import Counter

from global_ctl.errors import Refusal
from global_ctl.options import Options
from global_ctl.plan import Plan
from global_ctl.tables import Tables


def check_limits(plan: Plan, options: Options) -> None:
    for move in plan.moves:
        for lane in move.new:
            if max(lane.tags) > options.max_tag:
                have = f"tags up to {options.max_tag}" if options.max_tag else "no tags"
                raise Refusal(
                    f"flow {move.flow} needs tag {max(lane.tags)}, and the switches have {have}",
                    {"proven": False, "flows": [move.flow]},
                )
    if options.table_size and min(options.table_size.values()) < most_rules(plan):
        for switch, rules in peak_rules(plan).items():
            if rules > options.table_size.get(switch, rules):
                raise Refusal(
                    f"{switch} would need {rules} rules, and holds {options.table_size[switch]}",
                    {"proven": False, "switch": switch, "rules": rules},
                )


def most_rules(plan: Plan) -> int:
    """A quick bound on any switch's rules: each route or lane passes it once at most."""
    old = sum(len(flow.old) for flow in plan.scenario.flows)
    return old + sum(len(move.new) for move in plan.moves)


def peak_rules(plan: Plan) -> Counter[str]:
    """The most rules that each switch may hold: all of a stage's new ones beside the old."""
    tables = Tables.before(plan.scenario)
    peak: Counter[str] = Counter()
    for stage in plan.stages:
        for move in stage.moves:
            tables.add(move.flow, move.new)
        for switch in plan.scenario.network.switches:
            peak[switch] = max(peak[switch], len(tables.rules(switch)))
        for move in stage.moves:
            tables.add(move.flow, move.old, -1)
    return peak
