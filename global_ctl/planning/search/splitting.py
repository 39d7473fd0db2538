"""Splitting volumes where no whole job fits."""

from global_ctl.planning.search.jobs import FORWARD, Job, Problem
from global_ctl.planning.search.partial_order import PartialOrder
from global_ctl.planning.search.whole import by_price, starting_prices

_WORK = 600_000
"""Jobs looked at, over all rounds."""


def room(problem: Problem, partial: PartialOrder, job: Job, side: int) -> int:
    """The most of a job's weight that fits, in splits that the switches can honour."""
    free, weight = partial.free[side], job.weight
    if not job.splittable:
        return weight * partial.fits(job, side)
    most = min([free[link] * weight // bps for link, bps, _ in job.uses[side]], default=weight)
    return weight if most >= weight else most - most % problem.unit


def place_part(problem: Problem, partial: PartialOrder, job: Job, weight: int, side: int) -> Job:
    """Place part of a job, and return the rest."""
    part, rest = problem.split(job, weight)
    partial.replace(job, (part, rest))
    partial.place(part, side)
    return rest


def split_greedily(problem: Problem, partial: PartialOrder, side: int = FORWARD) -> PartialOrder:
    """Whenever nothing fits, move what does fit of the jobs that come nearest."""
    partial, work = partial.copy(), _WORK + 20 * len(partial.left)
    while partial.left and work > 0:
        work -= len(partial.left) + 30
        rooms = {job: room(problem, partial, job, side) / job.weight for job in partial.left}
        best = max(rooms.values())
        if not best:
            break
        near = sorted((x for x in rooms if rooms[x] >= best / 2), key=lambda x: -rooms[x] * x.bps)
        for job in near[: 1 + len(rooms) // 10]:
            weight = room(problem, partial, job, side)
            if weight == job.weight:
                partial.place(job, side)
            elif weight >= job.weight * best / 2:
                place_part(problem, partial, job, weight, side)
        partial.place_unconstrained()
        partial.fill(by_price(list(partial.left), side, starting_prices(partial)), side)
    return partial


def can_start(problem: Problem, partial: PartialOrder) -> bool:
    """Whether, from either end, every job could move some sliver: each link that it needs has room,
    or is freed by a job that could. If not, no splitting helps."""
    for side, free in enumerate(partial.free):
        open_links = {link for link, bps in enumerate(free) if bps > problem.rounding[link]}
        waiting, count = list(partial.left) if len(open_links) < len(free) else [], 0
        while count != len(waiting):
            count, jobs, waiting = len(waiting), waiting, []
            for job in jobs:
                if all(link in open_links or bps <= free[link] for link, bps, _ in job.uses[side]):
                    open_links.update(link for link, _, _ in job.uses[1 - side])
                else:
                    waiting.append(job)
        if waiting:
            return False
    return True
