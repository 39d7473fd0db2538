"""Moving the stuck jobs side by side, in steps that a linear program chooses."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

from global_ctl.planning.lp import Outcome, Program
from global_ctl.planning.search.jobs import BACKWARD, FORWARD, Job, Problem
from global_ctl.planning.search.partial_order import PartialOrder
from global_ctl.planning.search.splitting import place_part, room, split_greedily

_STEP_COUNTS = 2, 4, 8, 16, 32, 64
_MAX_VARIABLES = 8000
_MAX_INTEGERS = 1000
_MAX_PIECES = 300_000
_LIMITS = {"simplex_iteration_limit": 20_000, "mip_max_nodes": 200}

Progress = Mapping[Job, Sequence[float]]
"""How much of each job has moved after each step."""


def move_in_steps(problem: Problem, partial: PartialOrder) -> PartialOrder | None:
    for progress in _guides(problem, partial):
        done = split_greedily(problem, _follow(problem, partial, progress))
        if not done.left:
            return done
    return None


def _guides(problem: Problem, partial: PartialOrder) -> Iterator[Progress]:
    whole = sum(not job.splittable for job in partial.left)
    for steps in _STEP_COUNTS:
        if steps * len(partial.left) > _MAX_VARIABLES or steps * whole > _MAX_INTEGERS:
            break
        if progress := _solve(problem, partial, steps):
            yield progress
        if steps >= whole == len(partial.left):
            break
    # With room on every link at both ends, equal steps do it if they are small enough (SWAN).
    rooms = [
        (d, min(ends)) for d, *ends in zip(partial.demand(FORWARD), *partial.free, strict=True) if d
    ]
    if not whole and all(spare for _, spare in rooms):
        steps = 1 + max((demand // spare for demand, spare in rooms), default=0)
        if steps * len(partial.left) <= _MAX_PIECES:
            yield dict.fromkeys(partial.left, tuple(step / steps for step in range(1, steps + 1)))


def _solve(problem: Problem, partial: PartialOrder, steps: int) -> Progress | None:
    """Each step must fit however its jobs interleave, with what margin it can for rounding."""
    program = Program()
    margin = program.variable(0, 1, cost=-1 if any(x.splittable for x in partial.left) else 0)
    moved = {
        job: [
            program.variable(step == steps, step > 0, integer=not job.splittable)
            for step in range(steps + 1)
        ]
        for job in partial.left
    }
    rows: dict[tuple[int, int], dict[int, float]] = defaultdict(dict)
    rounding: dict[int, float] = defaultdict(float)
    for job, variables in moved.items():
        for step, (before, after) in enumerate(pairwise(variables)):
            program.constrain({after: 1, before: -1}, low=0)
            if (first := job.follows[FORWARD]) and first in moved:
                program.constrain({moved[first][step]: 1, after: -1}, low=0)
            for link, bps, _ in job.uses[FORWARD]:
                rows[link, step][after] = bps
            for link, bps, _ in job.uses[BACKWARD]:
                rows[link, step][before] = -bps
        for link, bps, _ in job.uses[FORWARD] + job.uses[BACKWARD] if job.splittable else ():
            rounding[link] += bps * problem.unit / job.weight
    start, end = partial.free
    for (link, _), row in rows.items():
        scale = max(map(abs, row.values()))
        row[margin] = min(rounding[link], start[link] / 2, end[link] / 2)
        program.constrain({v: x / scale for v, x in row.items() if x}, high=start[link] / scale)
    solution = program.solve(**_LIMITS)
    if solution.outcome not in (Outcome.OPTIMAL, Outcome.FEASIBLE):
        return None
    return {job: [solution.values[v] for v in variables[1:]] for job, variables in moved.items()}


def _follow(problem: Problem, partial: PartialOrder, progress: Progress) -> PartialOrder:
    """Take the steps in exact numbers, each as far as it really fits."""
    partial = partial.copy()
    rests = {job: job for job in partial.left}
    for step in range(len(next(iter(progress.values())))):
        due, count = list(rests), 0
        while count != len(due):
            count, waiting = len(due), []
            for job in due:
                rest, keep = rests[job], job.weight * (1 - progress[job][step])
                wanted = rest.weight
                if keep > (problem.unit if job.splittable else job.weight) / 2:
                    wanted = min(wanted, round((wanted - keep) / problem.unit) * problem.unit)
                    wanted *= job.splittable
                weight = min(wanted, room(problem, partial, rest, FORWARD))
                if weight == rest.weight:
                    partial.place(rests.pop(job), FORWARD)
                elif weight > 0:
                    rests[job] = place_part(problem, partial, rest, weight, FORWARD)
                if weight < wanted:
                    waiting.append(job)
            due = waiting
    return partial
