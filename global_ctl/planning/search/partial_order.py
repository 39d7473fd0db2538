"""An order under construction from both ends, and the jobs that are left in its middle."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

from global_ctl.planning.search.jobs import BACKWARD, FORWARD, Job, Problem, take
from global_ctl.planning.search.scheduler import schedule


@dataclass(slots=True, eq=False)
class PartialOrder:
    left: dict[Job, None]
    placed: tuple[list[Job], list[Job]]
    """By side, from the outside in."""
    free: tuple[list[int], list[int]]
    """By side, what the scarce links have free next to the jobs that are left."""

    @classmethod
    def of(cls, problem: Problem, jobs: Iterable[Job]) -> Self:
        start, end = problem.free
        return cls(dict.fromkeys(jobs), ([], []), (list(start), list(end)))

    def copy(self) -> Self:
        (front, back), (start, end) = self.placed, self.free
        return type(self)(dict(self.left), (list(front), list(back)), (list(start), list(end)))

    def order(self) -> list[Job]:
        return self.placed[FORWARD] + self.placed[BACKWARD][::-1]

    def place(self, job: Job, side: int) -> None:
        del self.left[job]
        self.placed[side].append(job)
        take(job, side, self.free[side])

    def replace(self, job: Job, pieces: Iterable[Job]) -> None:
        del self.left[job]
        self.left.update(dict.fromkeys(pieces))

    def fits(self, job: Job, side: int) -> bool:
        free = self.free[side]
        return job.follows[side] not in self.left and all(
            bps <= free[link] for link, bps, _ in job.uses[side]
        )

    def demand(self, side: int) -> list[int]:
        """What the jobs that are left need of each link."""
        demand = [0] * len(self.free[side])
        for job in self.left:
            for link, bps, _ in job.uses[side]:
                demand[link] += bps
        return demand

    def fill(self, jobs: Sequence[Job], side: int) -> None:
        """Place the first of `jobs` that fits, again and again."""
        for job in schedule(jobs, side, self.free[side]).flips:
            self.place(job, side)

    def place_unconstrained(self) -> None:
        """Place each job whose links have room for everyone. That never spoils an order."""
        demands = self.demand(FORWARD), self.demand(BACKWARD)
        count = 0
        while count != len(self.left):
            count = len(self.left)
            for side in (FORWARD, BACKWARD):
                demand, free = demands[side], self.free[side]
                for job in list(self.left):
                    for link, _, _ in job.uses[side]:
                        if demand[link] > free[link]:
                            break
                    else:
                        if job.follows[side] not in self.left:
                            self.place(job, side)
                            for uses, totals in zip(job.uses, demands, strict=True):
                                for link, bps, _ in uses:
                                    totals[link] -= bps
