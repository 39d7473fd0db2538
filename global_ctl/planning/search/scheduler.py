"""List scheduling: always take the first job that fits, and work out when it would flip."""

from collections import defaultdict
from collections.abc import Sequence
from heapq import heappop, heappush
from typing import NamedTuple

from global_ctl.planning.search.jobs import Job

_HERD = 8
"""A freed link wakes this many of the jobs that wait for it, or enough to fill it. Waking them
all would take quadratic time."""


class Schedule(NamedTuple):
    flips: dict[Job, float]
    """The jobs that were taken, in order, each with the time of its flip."""
    end_ms: float
    complete: bool


def schedule(jobs: Sequence[Job], side: int, start: Sequence[int]) -> Schedule:
    """The times are those of switches that grant each link in this order, or slightly later: a
    job counts only on what the jobs before it release."""
    free = list(start)
    releases = [[(0.0, bps)] for bps in free]
    granted = [0.0] * len(free)
    parked: list[list[tuple[int, int]]] = [[] for _ in free]
    awake: list[dict[int, int]] = [{} for _ in free]
    woken_by: dict[int, int] = {}
    held: dict[Job, list[int]] = defaultdict(list)
    pending = set(jobs)
    candidates = list(range(len(jobs)))
    flips: dict[Job, float] = {}
    end = 0.0

    def wake(link: int) -> None:
        waiting, out = parked[link], awake[link]
        while waiting and waiting[0][0] <= free[link]:
            if len(out) >= _HERD:
                break
            bps, index = heappop(waiting)
            out[index], woken_by[index] = bps, link
            heappush(candidates, index)

    while candidates:
        index = heappop(candidates)
        job = jobs[index]
        first = job.follows[side]
        if first in pending:
            held[first].append(index)
            continue
        for link, bps, _ in job.uses[side]:
            if bps > free[link]:
                heappush(parked[link], (bps, index))
                break
        else:
            flip = job.reach_ms[side]
            if first in flips:
                flip = max(flip, flips[first] + job.gap_ms[side])
            for link, bps, delay in job.uses[side]:
                free[link] -= bps
                lots = releases[link]
                while lots[0][1] < bps:
                    bps -= heappop(lots)[1]
                time, size = lots[0]
                lots[0] = time, size - bps
                if time > granted[link]:
                    granted[link] = time
                if granted[link] + delay > flip:
                    flip = granted[link] + delay
            flips[job] = flip
            pending.remove(job)
            if flip + job.reach_ms[1 - side] > end:
                end = flip + job.reach_ms[1 - side]
            for link, bps, delay in job.uses[1 - side]:
                free[link] += bps
                heappush(releases[link], (flip + delay, bps))
                if parked[link]:
                    wake(link)
            for later in held.pop(job, ()):
                heappush(candidates, later)
        if index in woken_by:
            link = woken_by.pop(index)
            del awake[link][index]
            wake(link)
    return Schedule(flips, end, not pending)
