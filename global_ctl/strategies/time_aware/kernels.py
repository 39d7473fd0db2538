"""The kernels: each chooses how long each of a given number of steps may last."""

from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from enum import StrEnum
from itertools import pairwise

from global_ctl.model import Network, Path
from global_ctl.planning.stepwise.problem import Problem
from global_ctl.planning.stepwise.program import StepProgram
from global_ctl.planning.stepwise.search import Solver

_CHANGED = 1e-7
_MAX_REACH = 1e4
"""Keeps a tiny flow on a wide path from spoiling the program's scale."""


class Kernel(StrEnum):
    LEVELS = "levels"
    """The relaxation of tFCRs."""
    RELAXED = "relaxed"
    """The relaxation of FCR."""
    EXACT = "exact"
    SWAN = "swan"


class Kernels:
    def __init__(
        self, problem: Problem, network: Network, required: Mapping[Path, float], levels: int
    ) -> None:
        """`required` is the time for a change to pass each path."""
        self._problem = problem
        self._capacity = network.capacity
        self._required = required
        self._times = sorted(set(required.values()))
        # Bands of equal width, each as long as its longest path.
        longest = self._times[-1] or 1
        bands = {-(-time * levels // longest): time for time in self._times}
        self._levels = list(bands.values())

    def durations(self, kernel: Kernel, steps: int, solver: Solver) -> list[float] | None:
        """The required time of each step of the kernel's solution; None if it has none."""
        if solver.expired:
            return None
        program = StepProgram(self._problem, steps)
        if kernel is Kernel.RELAXED:
            self._charge_paths(program)
        else:
            self._charge_levels(program, exact=kernel is Kernel.EXACT)
        values = solver.solve(program.lp, mip_rel_gap=0).values
        if not values:
            return None
        durations = [-1.0] * steps
        for step, _, path, before, after in _changes(program):
            if abs(values[after] - values[before]) > _CHANGED:
                durations[step] = max(durations[step], self._required[path])
        return [duration for duration in durations if duration >= 0]

    def keep_to(self, durations: Sequence[float], program: StepProgram) -> None:
        """Move as little as possible, and only on paths that a change passes within its step."""
        program.charge_changes()
        for step, _, path, before, after in _changes(program):
            if self._required[path] > durations[step]:
                program.lp.constrain({before: 1, after: -1}, 0, 0)

    def _charge_paths(self, program: StepProgram) -> None:
        """FCR's constraints (7) to (9), with z free to be a fraction."""
        lp = program.lp
        durations = [lp.variable(cost=1) for _ in range(program.steps)]
        for step, flow, path, before, after in _changes(program):
            changes = lp.variable(high=1)
            lp.constrain({durations[step]: 1, changes: -self._required[path]}, low=0)
            _bound_change(program, before, after, changes, self._reach(flow, path))

    def _charge_levels(self, program: StepProgram, exact: bool) -> None:
        """tFCR, with a variable for "this level or a higher one changes" in place of the sum of r.

        With a level for each distinct time and whole variables, it is FCR itself. Otherwise it is
        the relaxation of tFCRs, in which no step is idle.
        """
        lp, levels = program.lp, self._times if exact else self._levels
        reached = [
            [
                lp.variable(not (exact or i), 1, cost=time - below, integer=exact)
                for i, (below, time) in enumerate(pairwise([0.0, *levels]))
            ]
            for _ in range(program.steps)
        ]
        ordered = [pair for step in reached for pair in pairwise(step)]
        # Idle steps come last, which spares the solver their permutations.
        for first, second in (*ordered, *pairwise(step[0] for step in reached)):
            lp.constrain({first: 1, second: -1}, low=0)
        for step, flow, path, before, after in _changes(program):
            level = reached[step][bisect_left(levels, self._required[path])]
            _bound_change(program, before, after, level, 1 if exact else self._reach(flow, path))

    def _reach(self, flow: str, path: Path) -> float:
        """The paper's alpha, the path's least capacity, as a share of the flow. It is never below
        1, since a link that starts overloaded may lose more than its capacity."""
        alpha = min(self._capacity[arc] for arc in pairwise(path))
        return min(_MAX_REACH, max(1, alpha / max(1, self._problem.volume[flow])))


def _changes(program: StepProgram) -> Iterator[tuple[int, str, Path, int, int]]:
    """Each step, flow and path, with the variables of its share before and after."""
    for flow, states in program.shares.items():
        for step, (before, after) in enumerate(pairwise(states)):
            for path in before:
                yield step, flow, path, before[path], after[path]


def _bound_change(program: StepProgram, before: int, after: int, gate: int, reach: float) -> None:
    for sign in (1, -1):
        program.lp.constrain({gate: reach, before: sign, after: -sign}, low=0)
