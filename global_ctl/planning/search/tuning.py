"""Shortening the critical path, by scheduling forward and backward in turn.

A backward pass finds how late each job may flip, and those times are the priorities of the next
forward pass. Each pass pushes the jobs that have slack out of the way of those that have none.
"""

from collections.abc import Mapping, Sequence
from random import Random

from global_ctl.planning.search.jobs import BACKWARD, FORWARD, Job, Problem
from global_ctl.planning.search.scheduler import Schedule, schedule

TIE_MS = 1e-6
_WORK = 20_000
"""Jobs scheduled, over all rounds."""


def by_deadline(jobs: Sequence[Job], side: int, slack: Mapping[Job, float]) -> list[Job]:
    """The most urgent first. `slack` is each job's time from its flip to the end."""
    return sorted(jobs, key=lambda job: -slack[job] - _lead(job, side))


def first_guess(jobs: Sequence[Job]) -> list[Job]:
    return by_deadline(jobs, FORWARD, {job: job.reach_ms[BACKWARD] for job in jobs})


def tune(problem: Problem, best: Schedule, goal_ms: float, effort: float = 1) -> Schedule:
    """Improve a complete schedule. The nearer it is to the goal, the fewer tries it is worth."""
    random, current, idle = Random(0), best, 0
    for _ in range(1 + int(effort * _WORK) // (2 * len(best.flips) + 50)):
        if best.end_ms <= goal_ms + TIE_MS or idle >= 3 + 100 * (1 - goal_ms / best.end_ms):
            break
        noise = min(idle, 4) * best.end_ms / 40
        for side in (BACKWARD, FORWARD):
            times = {job: t + noise * random.uniform(-1, 1) for job, t in current.flips.items()}
            mirrored = list(current.flips)[::-1]
            turned = schedule(by_deadline(mirrored, side, times), side, problem.free[side])
            if not turned.complete:
                mirrored.sort(key=current.flips.__getitem__, reverse=True)
                turned = schedule(mirrored, side, problem.free[side])
            current = turned
        idle += 1
        if current.end_ms < best.end_ms - TIE_MS:
            best, idle = current, 0
    return best


def _lead(job: Job, side: int) -> float:
    """How long before its flip a job needs its links. One that needs none goes first."""
    return max([delay for _, _, delay in job.uses[side]], default=1e9)


def bound_ms(problem: Problem) -> float:
    """No order ends sooner."""
    return max([link_bound_ms(problem), *(sum(job.reach_ms) for job in problem.jobs)])


def link_bound_ms(problem: Problem) -> float:
    """What waiting for links forces: each link alone, with its releases as early as they can be,
    and handed to the most urgent jobs first."""
    bound = 0.0
    lots = [[(0.0, bps)] for bps in problem.free[FORWARD]]
    needs: list[list[tuple[float, int]]] = [[] for _ in lots]
    for job in problem.jobs:
        for link, bps, delay in job.uses[FORWARD]:
            needs[link].append((delay + job.reach_ms[BACKWARD], bps))
        for link, bps, delay in job.uses[BACKWARD]:
            lots[link].append((job.reach_ms[FORWARD] + delay, bps))
    for offered, needed in zip(lots, needs, strict=True):
        offered.sort(reverse=True)
        time, spare = offered.pop()
        for remaining, bps in sorted(needed, reverse=True):
            spare -= bps
            while spare < 0 and offered:
                time, more = offered.pop()
                spare += more
            bound = max(bound, time + remaining)
    return bound
