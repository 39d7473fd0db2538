"""Choosing the rounds.

A greedy fill gives a first schedule, and the linear relaxation a better order to fill in. The
integer program then looks only for what would beat that by more than the gap allowed.
"""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf

from global_ctl.errors import Refusal
from global_ctl.planning.lp import Outcome, Solution
from global_ctl.strategies.incremental.program import Objective, RoundsProgram, cost, shares
from global_ctl.strategies.incremental.space import RuleSpace, Schedule

_HORIZON = 24
"""The rounds that the solver is given when none are set and the greedy fill finds no schedule."""
_BISECTIONS = 10
_EPSILON = 1e-5


@dataclass(frozen=True)
class Goal:
    objective: Objective
    rounds: int | None
    """At most this many. The objective `overhead` needs a number."""
    limits: Mapping[str, int]
    gap: float
    """How far above the optimum a cost may be."""
    nodes: int
    time_limit_s: float


class Search:
    def __init__(self, space: RuleSpace, goal: Goal) -> None:
        self.stopped_by: str | None = None
        """The limit that ended the search before the schedule was proven good enough."""
        self._space = space
        self._goal = goal
        self._most = min(goal.rounds or len(space.units), len(space.units))
        self._deadline = time.monotonic() + goal.time_limit_s
        self._best: Schedule = []
        self._cost = inf

    def run(self) -> Schedule:
        """The best schedule found. Raises `Refusal` if there is none."""
        space, objective = self._space, self._goal.objective
        self._offer([0] * len(space.units))
        if self._best and (objective is not Objective.OVERHEAD or self._most == 1):
            return self._best
        for urgency in self._urgencies():
            self._fill(urgency)
        if objective is Objective.OVERHEAD:
            self._lower_overhead()
        elif objective is Objective.ROUNDS:
            self._lower_rounds()
        else:
            self._move_traffic_early()
        if not self._best:
            raise self._refusal()
        return self._best

    def _lower_overhead(self) -> None:
        if self._cost > self._goal.gap and self._relax(self._most) < self._cost - self._goal.gap:
            self._solve(self._most, self._within(self._cost - self._goal.gap - _EPSILON))
        if self._best:
            self._offer(self._fill_like_best(), ties=True)

    def _lower_rounds(self) -> None:
        while rounds := max(self._best) if self._best else self._horizon:
            before = self._cost
            if self._relax(rounds) < inf and self._cost == before:
                self._solve(rounds, self._goal.limits, gap=inf)
            if self._cost == before:
                return

    def _move_traffic_early(self) -> None:
        rounds = min(max(self._best) + 2, self._most) if self._best else self._horizon
        if self._relax(rounds) < self._cost - self._goal.gap:
            self._solve(rounds, self._goal.limits)

    @property
    def _horizon(self) -> int:
        return self._most if self._goal.rounds else min(self._most, _HORIZON)

    def _urgencies(self) -> list[list[float]]:
        """Orders to fill in: as given, by the room that a unit leaves, and by traffic for room."""
        base, units = self._space.base, self._space.units
        taken = [sum(1 / base[s] for s, _ in unit.new) for unit in units]
        freed = [sum(1 / base[s] for s, _ in unit.old if s in base) for unit in units]
        return [
            [0.0] * len(units),
            [a - b for a, b in zip(freed, taken, strict=True)],
            [a / (b or _EPSILON) for a, b in zip(shares(self._space), taken, strict=True)],
        ]

    def _fill(self, urgency: Sequence[float]) -> None:
        space = self._space
        if self._goal.objective is not Objective.OVERHEAD:
            self._offer(space.fill(self._goal.limits, urgency, self._most))
            return
        low, high = 0.0, min(self._cost, space.overhead([0] * len(space.units)))
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            schedule = space.fill(self._within(middle), urgency, self._most)
            self._offer(schedule)
            low, high = (low, space.overhead(schedule)) if schedule else (middle, high)

    def _fill_like_best(self) -> Schedule | None:
        """The best schedule's order and overhead, in as few rounds as they allow."""
        urgency = [-number for number in self._best]
        return self._space.fill(self._within(self._cost), urgency, max(self._best) + 1)

    def _within(self, overhead: float) -> Mapping[str, int]:
        hard = self._goal.limits
        if overhead == inf:
            return hard
        return {s: min(most, hard.get(s, most)) for s, most in self._space.limits(overhead).items()}

    def _relax(self, rounds: int) -> float:
        """Fill in the order of the relaxation, and return its cost: no schedule's is lower."""
        program = RoundsProgram(self._space, self._goal.objective, rounds, self._goal.limits, False)
        solution = self._run(program)
        if solution.outcome is not Outcome.OPTIMAL:
            return inf
        self._fill([-wait for wait in program.waits(solution)])
        return solution.objective + _EPSILON

    def _solve(self, rounds: int, limits: Mapping[str, int], gap: float | None = None) -> None:
        program = RoundsProgram(self._space, self._goal.objective, rounds, limits, True)
        gap = self._goal.gap if gap is None else gap
        solution = self._run(program, mip_abs_gap=gap, mip_max_nodes=self._goal.nodes)
        if solution.values:
            self._offer([round(wait) for wait in program.waits(solution)])

    def _run(self, program: RoundsProgram, **options: float) -> Solution:
        left = self._deadline - time.monotonic()
        solution = program.solve(time_limit=left, **options) if left > 0 else None
        if not solution or solution.outcome in (Outcome.FEASIBLE, Outcome.UNKNOWN):
            self.stopped_by = "time" if time.monotonic() >= self._deadline else "node"
        return solution or Solution(Outcome.UNKNOWN)

    def _offer(self, schedule: Schedule | None, ties: bool = False) -> None:
        """Keep a schedule if it is the best so far. The solver's are checked like any other."""
        if schedule is None or self._excess(schedule):
            return
        renumbered = {number: k for k, number in enumerate(sorted(set(schedule)))}
        schedule = [renumbered[number] for number in schedule]
        value = cost(self._space, self._goal.objective, schedule)
        if value < self._cost or (ties and value == self._cost):
            self._best, self._cost = schedule, value

    def _excess(self, schedule: Schedule) -> dict[str, int]:
        peaks, limits = self._space.peaks(schedule), self._goal.limits
        return {switch: peak for switch, peak in peaks.items() if peak > limits.get(switch, peak)}

    def _refusal(self) -> Refusal:
        space, limits = self._space, self._goal.limits
        free = Search(space, Goal(Objective.OVERHEAD, self._horizon, {}, inf, 0, 0))
        nearest = self._excess(free.run())
        needs = "; ".join(
            f"{s} needs {n} rules and may hold {limits[s]}" for s, n in nearest.items()
        )
        cause = f" by the solver's {self.stopped_by} limit" if self.stopped_by else ""
        return Refusal(
            f"no schedule of at most {self._horizon} rounds that fits the tables was found{cause}. "
            f"In the nearest, {needs}",
            {"proven": False, "switches": list(nearest)},
        )
