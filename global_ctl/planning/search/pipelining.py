"""Splitting for speed.

A chain of large moves, each waiting for the whole of the one before, makes an update long. Cut into
parts, they overlap. So this cuts the largest jobs on the critical path, schedules backward and
forward again, and at the end joins the parts that need not be apart.
"""

from collections.abc import Sequence
from itertools import count
from random import Random

from global_ctl.planning.search.jobs import BACKWARD, FORWARD, Job, Problem
from global_ctl.planning.search.scheduler import Schedule, early_shares, schedule
from global_ctl.planning.search.tuning import TIE_MS

_WORK_PER_MS = 2500
"""Jobs scheduled, for each millisecond that could still be gained."""
_MOST_WORK = 32_000
_JOINING_WORK = 12_000
_PATIENCE = 20
"""Rounds without a gain, after which the search stops."""
_LEAST_GAIN = 0.01
"""A split asks more of the switches and of the traffic, so it must save this share of the time."""
_CUTS = 6
"""Jobs cut at a time."""
_CRITICAL = 0.005
"""A job is critical if its slack is below this share of the update's time."""
_NOISE = 1 / 80
_WANDER = 1.03
"""The search goes on from a schedule that is up to this much longer than the best."""
_LEAST_UNITS = 16

_Pair = tuple[Job, Job]


def pipeline(problem: Problem, start: Schedule, goal_ms: float) -> Schedule:
    """A schedule that ends sooner than `start`, or else `start`."""
    if start.end_ms * (1 - _LEAST_GAIN) <= goal_ms:
        return start
    search = _Search(problem)
    work = min(_MOST_WORK, _WORK_PER_MS * (start.end_ms - goal_ms))
    best = search.shortened(start, goal_ms, work)
    if best.end_ms > start.end_ms - TIE_MS:
        return start
    best = search.joined(best)
    whole = len(best.flips) == len(start.flips)
    return best if whole or best.end_ms <= start.end_ms * (1 - _LEAST_GAIN) else start


class _Search:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._random = Random(0)
        self._work = 0.0
        self._origins: dict[Job, Job] = {}
        """For each part, the job that it was first cut from."""

    def shortened(self, best: Schedule, goal_ms: float, work: float) -> Schedule:
        self._work, current, idle = work, best, 0
        for turn in count():
            spent = self._work < 2 * len(current.flips) or idle == _PATIENCE
            if spent or best.end_ms <= goal_ms + TIE_MS:
                break
            idle += 1
            for side in (BACKWARD, FORWARD):
                current = self._turned(current, side, min(idle - 1, 4) * _NOISE * best.end_ms)
            if idle % 2 == 0 and current.end_ms > best.end_ms - TIE_MS:
                near = current.end_ms <= best.end_ms * _WANDER
                current = self._cut(current if near else best, halves=turn % 4 >= 2)
            if current.end_ms < best.end_ms - TIE_MS:
                best, idle = current, 0
        return best

    def joined(self, best: Schedule) -> Schedule:
        """With fewer parts, and no longer. A joined job takes the place of either part in turn."""
        self._work, idle, place = _JOINING_WORK, 0, 0
        while idle < 2 and self._work > 0:
            parts, place = len(best.flips), 1 - place
            best = self._join(best, self._joinable(best), place)
            idle = idle + 1 if len(best.flips) == parts else 0
        return best

    def _schedule(self, jobs: Sequence[Job], side: int) -> Schedule:
        self._work -= len(jobs) + 25
        return schedule(jobs, side, self._problem.free[side])

    def _turned(self, current: Schedule, side: int, noise_ms: float) -> Schedule:
        """From the other end, the most urgent first; or if that sticks, as an exact mirror."""
        mirrored, random = list(current.flips)[::-1], self._random
        urgency = {job: t + noise_ms * random.uniform(-1, 1) for job, t in current.flips.items()}
        if random.random() < 2 / 3:
            for job in mirrored:
                uses = job.uses[side]
                urgency[job] += sum([ms for _, _, ms in uses]) / len(uses) if uses else 1e9
        for times in (urgency, current.flips):
            turned = self._schedule(sorted(mirrored, key=times.__getitem__, reverse=True), side)
            if turned.complete:
                return turned
        return self._schedule(mirrored, side)

    def _latest(self, current: Schedule) -> dict[Job, float]:
        """How late each job may flip in this order."""
        backward = self._schedule(list(current.flips)[::-1], BACKWARD)
        return {job: current.end_ms - ms for job, ms in backward.flips.items()}

    def _cut(self, current: Schedule, halves: bool) -> Schedule:
        """Cut critical jobs in half, or at what could flip sooner than the whole."""
        problem, latest, margin = self._problem, self._latest(current), _CRITICAL * current.end_ms
        critical = [
            job
            for job, flip in current.flips.items()
            if job.splittable
            and latest[job] < flip + margin
            and job.weight >= _LEAST_UNITS * problem.unit
        ]
        if halves:
            shares = dict.fromkeys(critical, 0.5)
        else:
            shares = early_shares(current, problem.free[FORWARD], set(critical), 2 * margin)
        worthwhile = [job for job, share in shares.items() if 0.1 < share < 1]
        parts: dict[Job, Sequence[Job]] = {}
        for job in sorted(worthwhile, key=lambda job: -job.bps)[:_CUTS]:
            units = int(shares[job] * job.weight) // problem.unit
            parts[job] = problem.split(job, units * problem.unit)
            self._origins |= dict.fromkeys(parts[job], self._origins.get(job, job))
        return self._with(current, parts) or current

    def _joinable(self, current: Schedule) -> list[_Pair]:
        """Successive parts of one job, of which the first could wait for the second."""
        latest, pairs, last = self._latest(current), [], dict[Job, Job]()
        for job, flip in current.flips.items():
            if origin := self._origins.get(job):
                if (earlier := last.pop(origin, None)) and flip <= latest[earlier] + TIE_MS:
                    pairs.append((earlier, job))
                else:
                    last[origin] = job
        return pairs

    def _join(self, current: Schedule, pairs: Sequence[_Pair], place: int) -> Schedule:
        """All the pairs if that costs no time, and else as many of each half as do not."""
        if not pairs or self._work <= 0:
            return current
        parts: dict[Job, Sequence[Job]] = {}
        for pair in pairs:
            whole = self._problem.join(*pair)
            self._origins[whole] = self._origins[pair[0]]
            parts[pair[place]], parts[pair[1 - place]] = (whole,), ()
        tried = self._with(current, parts)
        if tried and tried.end_ms <= current.end_ms + TIE_MS:
            return tried
        if half := len(pairs) // 2:
            return self._join(self._join(current, pairs[:half], place), pairs[half:], place)
        return current

    def _with(self, current: Schedule, parts: dict[Job, Sequence[Job]]) -> Schedule | None:
        """The schedule with some jobs replaced, if all still fit."""
        jobs = [part for job in current.flips for part in parts.get(job, (job,))]
        tried = self._schedule(jobs, FORWARD)
        return tried if tried.complete else None
