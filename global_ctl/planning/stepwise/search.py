"""Finding the fewest steps, and states for them that hold in exact integers."""

import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

from global_ctl.planning.lp import Outcome, Program, Solution
from global_ctl.planning.stepwise.courses import Course
from global_ctl.planning.stepwise.problem import Problem
from global_ctl.planning.stepwise.program import StepProgram

Courses = dict[str, Course]

MAX_SIZE = 20_000
"""Lanes times steps: a larger program can take minutes."""
_MARGINS = (0, 1, 4)
_MAX_INTEGERS = 4_000
_INTEGER_EFFORT = {"mip_max_nodes": 50, "mip_rel_gap": 0.25}


class Solver:
    """HiGHS, under one time limit for all the programs of a plan."""

    def __init__(self, time_limit_s: float) -> None:
        self.timed_out = False
        self._deadline = time.monotonic() + time_limit_s

    @property
    def expired(self) -> bool:
        self.timed_out |= time.monotonic() >= self._deadline
        return self.timed_out

    @property
    def notes(self) -> dict[str, bool]:
        return {"timed_out": True} if self.timed_out else {}

    def solve(self, program: Program, **options: float) -> Solution:
        if self.expired:
            return Solution(Outcome.UNKNOWN)
        solution = program.solve(time_limit=max(0, self._deadline - time.monotonic()), **options)
        if solution.outcome in (Outcome.FEASIBLE, Outcome.UNKNOWN):
            self.timed_out = self.expired
        return solution


@dataclass(frozen=True)
class Search:
    problem: Problem
    solver: Solver
    require: Callable[[StepProgram], None] = lambda _: None
    """Adds the strategy's own constraints."""
    accept: Callable[[Mapping[str, Course]], bool] = lambda _: True
    """Checks them again after rounding."""

    def least_steps(self, most: int) -> int | None:
        """The fewest steps, up to `most`, that would do if any split could be set."""
        most = min(most, max(2, MAX_SIZE // max(1, self.problem.size)))
        too_few, enough = 0, 1
        while not self._feasible(enough):
            if enough >= most or self.solver.expired:
                return None
            too_few, enough = enough, min(most, enough + 1 if enough < 4 else 2 * enough)
        while enough - too_few > 1:
            middle = (too_few + enough) // 2
            too_few, enough = (too_few, middle) if self._feasible(middle) else (middle, enough)
        return enough

    def fewest(self, most: int, prefer: Callable[[StepProgram], None]) -> Courses | None:
        """Courses in as few steps as are found. Rounding may cost steps beyond the least."""
        least = self.least_steps(most)
        if least is None:
            return None
        counts = {least, least + 1, least + 2, least * 5 // 4, least * 2, least * 4}
        for steps in sorted({min(count, most) for count in counts}):
            small = steps == least or steps * self.problem.size <= MAX_SIZE
            if small and (courses := self.settle(steps, prefer)) is not None:
                return courses
        return None

    def settle(self, steps: int, prefer: Callable[[StepProgram], None]) -> Courses | None:
        """Courses in `steps` steps, by the objective that `prefer` adds."""
        for courses in self._attempts(steps, prefer):
            if not any(self.problem.overloads(courses)) and self.accept(courses):
                return courses
        return None

    def _attempts(self, steps: int, prefer: Callable[[StepProgram], None]) -> Iterator[Courses]:
        """Round the best solution; then ones that leave room for rounding; then solve in integers,
        at first only for the flows that needed rounding."""

        def build(margin: float = 0, integer: bool = False) -> StepProgram:
            program = StepProgram(self.problem, steps, margin, integer)
            self.require(program)
            prefer(program)
            return program

        best: Courses = {}
        # A large program's best solution never survives rounding, and costs seconds to find.
        margins = _MARGINS[self.problem.size > _MAX_INTEGERS :]
        for margin in margins if self.problem.splits else (0,):
            if self.solver.expired:
                return
            program = build(margin)
            solution = self.solver.solve(program.lp)
            if not _found(solution):
                return
            courses, rounded = program.courses(solution.values)
            yield courses
            if not margin:
                best = {flow: states for flow, states in courses.items() if flow not in rounded}
        for pinned in (best, {}) if best else ({},):
            lanes = sum(len(x.paths) for x in self.problem.movers if x.flow.id not in pinned)
            if lanes * steps <= _MAX_INTEGERS and not self.solver.expired:
                program = build(integer=True)
                for flow, states in pinned.items():
                    program.pin(flow, states)
                if _found(solution := self.solver.solve(program.lp, **_INTEGER_EFFORT)):
                    yield program.courses(solution.values)[0]

    def _feasible(self, steps: int) -> bool:
        if self.solver.expired:
            return False
        program = StepProgram(self.problem, steps)
        self.require(program)
        return _found(self.solver.solve(program.lp))


def _found(solution: Solution) -> bool:
    return solution.outcome in (Outcome.OPTIMAL, Outcome.FEASIBLE)
