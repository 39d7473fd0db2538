"""`incremental`: two-phase commits in rounds, which trade time for rule space.

After Katta, Rexford and Walker, Incremental Consistent Updates, HotSDN 2013.
"""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any

from global_ctl.errors import InputError
from global_ctl.model import Scenario
from global_ctl.options import Options
from global_ctl.plan import Plan
from global_ctl.planning.capacity import check_target
from global_ctl.strategies.incremental.policies.listing import list_rounds
from global_ctl.strategies.incremental.policies.tables import TableChange
from global_ctl.strategies.incremental.program import Objective, shares
from global_ctl.strategies.incremental.search import Goal, Search
from global_ctl.strategies.incremental.space import RuleSpace, Schedule
from global_ctl.strategies.incremental.steps import Step, steps_of
from global_ctl.strategies.incremental.units import Units
from global_ctl.strategies.strategy import Strategy

_DEFAULT_ROUNDS = 6
_MAX_NODES = 2**31 - 1


@dataclass(frozen=True)
class Settings:
    objective: Objective | None = None
    """Left out, `rounds` if there is a cap, and otherwise `overhead`."""
    rounds: int | None = None
    """At most this many."""
    cap: float | None = None
    """The overhead that no switch may pass, in percent."""
    gap: float = 2.0
    """Stop this near the optimum: in points of overhead, or in hundredths of a round's wait."""
    nodes: int = 100
    """The most branch-and-bound nodes for each integer program."""
    list_rules: bool = False
    """Put each round's changes to a policy's tables in the notes."""
    linger_ms: float = 1000.0
    """On real switches, how long a policy's old entries stay after their last packet is due."""

    def __post_init__(self) -> None:
        if self.rounds == 0:
            raise InputError("setting rounds: there must be at least one round")


class Rounds:
    """An update in rounds. With `tables`, the scenario has each of their slices' flows."""

    def __init__(
        self, scenario: Scenario, tables: TableChange | None, settings: Settings, options: Options
    ) -> None:
        check_target(scenario)
        units = Units(scenario, tables, options)
        space = units.rule_space()
        goal = _goal(settings, space, options)
        search = Search(space, goal)
        schedule = search.run() if space.units else []
        notes = {"objective": goal.objective.value, **_figures(space, schedule)}
        if search.stopped_by:
            cause = search.stopped_by
            notes["solver"] = f"stopped by its {cause} limit; this is the best plan found"
        self.steps: list[Step] = []
        """How a controller installs the policy, if there is one."""
        if tables:
            room = space.limits(space.overhead(schedule))
            room = {s: min(most, goal.limits.get(s, most)) for s, most in room.items()}
            self.steps = steps_of(tables, units.waves(schedule), Counter(room) - units.flow_rules)
            notes["slices"] = len(tables.slices)
            notes["policy"] = "planned and checked; each slice's path stands in for its entries"
            if settings.list_rules and "policy" in scenario.sections:
                rounds = units.slice_rounds(schedule), notes["rounds"]
                notes["rules"] = list_rounds(scenario.sections["policy"], tables.slices, *rounds)
        self.plan = replace(units.plan(schedule), notes=notes)


def plan(scenario: Scenario, options: Options) -> Plan:
    settings, tables = options.read(Settings), None
    if "policy" in scenario.sections:
        tables = TableChange.of(scenario.sections["policy"])
        tables.change.check_flows(scenario)
    return Rounds(scenario, tables, settings, options).plan


def _goal(settings: Settings, space: RuleSpace, options: Options) -> Goal:
    limits = {} if settings.cap is None else space.limits(settings.cap / 100)
    for switch, size in options.table_size.items():
        limits[switch] = min(size, limits.get(switch, size))
    default = Objective.OVERHEAD if settings.cap is None else Objective.ROUNDS
    objective = settings.objective or default
    rounds = settings.rounds or (_DEFAULT_ROUNDS if objective is Objective.OVERHEAD else None)
    nodes = min(settings.nodes, _MAX_NODES)
    return Goal(objective, rounds, limits, settings.gap / 100, nodes, options.time_limit_s)


def _figures(space: RuleSpace, schedule: Schedule) -> dict[str, Any]:
    moved = [0.0] * len(set(schedule))
    for number, share in zip(schedule, shares(space), strict=True):
        moved[number] += share
    return {
        "rounds": len(moved),
        "overhead_percent": round(100 * space.overhead(schedule), 2),
        "one_round_overhead_percent": round(100 * space.overhead([0] * len(schedule)), 2),
        "traffic_moved_percent": [round(100 * share, 2) for share in accumulate(moved)],
    }


STRATEGY = Strategy(plan, settings=Settings, per_packet=True)
