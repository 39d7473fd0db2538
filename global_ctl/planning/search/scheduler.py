"""List scheduling: always take the first job that fits, and work out when it would flip."""

from collections import defaultdict
from collections.abc import Container, Sequence
from heapq import heappop, heappush
from typing import NamedTuple

from global_ctl.planning.search.jobs import FORWARD, Job

_MOST_WOKEN = 8
"""A link that gains room wakes at most this many of the jobs that wait for it at a time. Waking
them all would take quadratic time."""


class Schedule(NamedTuple):
    flips: dict[Job, float]
    """The jobs that were taken, in order, each with the time of its flip."""
    end_ms: float
    complete: bool


def schedule(jobs: Sequence[Job], side: int, start: Sequence[int]) -> Schedule:
    """The times are those of switches that grant each link in this order, or slightly later: a
    job counts only on what the jobs before it release."""
    return _Scheduler(jobs, side, start).run()


def early_shares(
    forward: Schedule, start: Sequence[int], jobs: Container[Job], sooner_ms: float
) -> dict[Job, float]:
    """For each of `jobs` that waits for links, the share of it that could flip this much sooner."""
    links, shares = [_Link(bps) for bps in start], {}
    for job, flip in forward.flips.items():
        takes, frees = job.uses
        if takes and job in jobs and job.reach_ms[FORWARD] <= (by := flip - sooner_ms):
            shares[job] = min(links[link].free_at(by - delay) / bps for link, bps, delay in takes)
        for link, bps, _ in takes:
            links[link].grant(bps)
        for link, bps, delay in frees:
            heappush(links[link].releases, (flip + delay, bps))
    return shares


class _Link:
    """A scarce link, as the jobs that have been taken so far leave it."""

    __slots__ = ("free", "granted_at", "releases", "waiting", "woken")

    def __init__(self, free: int) -> None:
        self.free = free
        self.releases = [(0.0, free)]
        """A heap of what makes up `free`: when each part becomes free, and its bits per second."""
        self.granted_at = 0.0
        """When the latest job got its share. No later job gets one sooner."""
        self.waiting: list[tuple[int, int]] = []
        """A heap of the jobs that did not fit: what each needs, and its index."""
        self.woken = 0
        """How many of those are candidates again, and have yet to be tried."""

    def free_at(self, ms: float) -> int:
        """What the next job could be granted by then."""
        return sum(bps for time, bps in self.releases if time <= ms) * (self.granted_at <= ms)

    def grant(self, bps: int) -> float:
        """Take the room that becomes free first. Returns when all of it is there."""
        self.free -= bps
        releases = self.releases
        while releases[0][1] < bps:
            bps -= heappop(releases)[1]
        time, size = releases[0]
        releases[0] = time, size - bps
        if time > self.granted_at:
            self.granted_at = time
        return self.granted_at


class _Scheduler:
    def __init__(self, jobs: Sequence[Job], side: int, start: Sequence[int]) -> None:
        self._jobs, self._side = jobs, side
        self._links = [_Link(bps) for bps in start]
        self._candidates = list(range(len(jobs)))
        """A heap of the indexes of the jobs to try."""
        self._woken_by: dict[int, _Link] = {}
        self._followers: dict[Job, list[int]] = defaultdict(list)
        """The jobs that were tried before the one that they must follow."""
        self._pending = set(jobs)
        self._flips: dict[Job, float] = {}
        self._end_ms = 0.0

    def run(self) -> Schedule:
        links, side = self._links, self._side
        while self._candidates:
            index = heappop(self._candidates)
            job = self._jobs[index]
            if (first := job.follows[side]) in self._pending:
                self._followers[first].append(index)
                continue
            for link, bps, _ in job.uses[side]:
                if bps > links[link].free:
                    heappush(links[link].waiting, (bps, index))
                    break
            else:
                self._take(job)
            if waker := self._woken_by.pop(index, None):
                waker.woken -= 1
                self._wake(waker)
        return Schedule(self._flips, self._end_ms, not self._pending)

    def _take(self, job: Job) -> None:
        """A job flips once GoodToMove has come from each link that it was granted."""
        links, side = self._links, self._side
        flip = job.reach_ms[side]
        if (first := job.follows[side]) in self._flips:
            flip = max(flip, self._flips[first] + job.gap_ms[side])
        for link, bps, delay in job.uses[side]:
            if (heard := links[link].grant(bps) + delay) > flip:
                flip = heard
        self._flips[job] = flip
        self._pending.remove(job)
        self._end_ms = max(self._end_ms, flip + job.reach_ms[1 - side])
        for link, bps, delay in job.uses[1 - side]:
            released = links[link]
            released.free += bps
            heappush(released.releases, (flip + delay, bps))
            if released.waiting:
                self._wake(released)
        for follower in self._followers.pop(job, ()):
            heappush(self._candidates, follower)

    def _wake(self, link: _Link) -> None:
        """Make candidates of the smallest waiting jobs that would now fit this link."""
        while link.waiting and link.waiting[0][0] <= link.free and link.woken < _MOST_WOKEN:
            _, index = heappop(link.waiting)
            link.woken += 1
            self._woken_by[index] = link
            heappush(self._candidates, index)
