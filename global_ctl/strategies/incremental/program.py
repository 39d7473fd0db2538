"""The mixed-integer programs of Katta and others, figures 6 to 8.

Two things differ. The first round is bounded too, which the paper's equation 8 leaves out. And a
rule's variable is tied to each of its units, rather than to their mean: the same schedules pass,
but the variable need not be an integer, and a rule with one unit needs none.
"""

from collections import Counter
from collections.abc import Mapping
from enum import Enum
from itertools import pairwise

from global_ctl.planning.lp import Program, Solution
from global_ctl.strategies.incremental.space import Group, RuleSpace, Schedule


class Objective(Enum):
    OVERHEAD = "overhead"
    """The least overhead on the worst switch."""
    ROUNDS = "rounds"
    """The fewest rounds."""
    TRAFFIC = "traffic"
    """The most traffic earliest: the fewest rounds that the average bit has to wait."""


def cost(space: RuleSpace, objective: Objective, schedule: Schedule) -> float:
    """What the objective minimises."""
    if objective is Objective.OVERHEAD:
        return space.overhead(schedule)
    if objective is Objective.ROUNDS:
        return max(schedule) + 1
    return sum(share * number for share, number in zip(shares(space), schedule, strict=True))


def shares(space: RuleSpace) -> list[float]:
    """Each unit's share of the traffic. Where no volume is known, all count alike."""
    total = sum(unit.volume for unit in space.units)
    return [unit.volume / total if total else 1 / len(space.units) for unit in space.units]


class RoundsProgram:
    """Schedules of at most `rounds` in which no switch passes its limit.

    For the objective `rounds` it minimises the overhead too: that leads the solver to a schedule
    that fits, and the caller lowers `rounds`.
    """

    def __init__(
        self,
        space: RuleSpace,
        objective: Objective,
        rounds: int,
        limits: Mapping[str, int],
        integer: bool,
    ) -> None:
        self._program = program = Program()
        early = objective is Objective.TRAFFIC
        # `done[j][k]` is the paper's X: 1 if unit j has moved by the end of round k.
        self._done = [
            [
                program.variable(k == rounds - 1, 1, -share if early else 0, integer)
                for k in range(rounds)
            ]
            for share in shares(space)
        ]
        # A constant, so that the solver's objective is `cost`.
        program.variable(1, 1, rounds if early else 0)
        overhead = None if early else program.variable(cost=1)
        for unit, row in zip(space.units, self._done, strict=True):
            for sooner, later in pairwise(row):
                self._at_most(sooner, later)
            for earlier in unit.after:
                for mine, theirs in zip(row, self._done[earlier], strict=True):
                    self._at_most(mine, theirs)
        for k in range(rounds):
            held: dict[str, Counter[int]] = {switch: Counter() for switch in space.base}
            for group in space.new:
                held[group.switch][self._installed(group, k)] += group.size
            for group in space.old if k else ():
                if group.switch in held:
                    held[group.switch][self._removed(group, k - 1)] -= group.size
            for switch, terms in held.items():
                start, base = space.start[switch], space.base[switch]
                if switch in limits:
                    program.constrain(terms, high=limits[switch] - start)
                if overhead is not None:
                    program.constrain({**terms, overhead: -base}, high=base - start)

    def solve(self, **options: float | str | bool) -> Solution:
        return self._program.solve(**options)

    def waits(self, solution: Solution) -> list[float]:
        """How many rounds each unit waits; a fraction, if the program is not an integer one."""
        return [sum(1 - solution.values[x] for x in row) for row in self._done]

    def _installed(self, group: Group, k: int) -> int:
        if len(group.units) == 1:
            return self._done[group.units[0]][k]
        installed = self._program.variable(high=1)
        for j in group.units:
            self._at_most(self._done[j][k], installed)
        return installed

    def _removed(self, group: Group, k: int) -> int:
        if len(group.units) == 1:
            return self._done[group.units[0]][k]
        removed = self._program.variable(high=1)
        for j in group.units:
            self._at_most(removed, self._done[j][k])
        return removed

    def _at_most(self, lesser: int, greater: int) -> None:
        self._program.constrain({lesser: 1, greater: -1}, high=0)
