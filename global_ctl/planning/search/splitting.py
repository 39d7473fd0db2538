"""Splitting volumes where no whole job fits."""

from global_ctl.planning.search.core import Core
from global_ctl.planning.search.jobs import FORWARD, Job, Problem
from global_ctl.planning.search.whole import by_price, starting_prices

_WORK = 600_000
"""Jobs looked at, over all rounds."""


def room(problem: Problem, core: Core, job: Job, side: int) -> int:
    """The most of a job's weight that fits, in splits that the switches can honour."""
    free, weight = core.free[side], job.weight
    if not job.splittable:
        return weight * core.fits(job, side)
    most = min([free[link] * weight // bps for link, bps, _ in job.uses[side]], default=weight)
    return weight if most >= weight else most - most % problem.unit


def place_part(problem: Problem, core: Core, job: Job, weight: int, side: int) -> Job:
    """Place part of a job, and return the rest."""
    part, rest = problem.split(job, weight)
    core.replace(job, (part, rest))
    core.place(part, side)
    return rest


def split_greedily(problem: Problem, core: Core, side: int = FORWARD) -> Core:
    """Whenever nothing fits, move what does fit of the jobs that come nearest."""
    core, work = core.copy(), _WORK + 20 * len(core.left)
    while core.left and work > 0:
        work -= len(core.left) + 30
        rooms = {job: room(problem, core, job, side) / job.weight for job in core.left}
        best = max(rooms.values())
        if not best:
            break
        near = sorted((x for x in rooms if rooms[x] >= best / 2), key=lambda x: -rooms[x] * x.bps)
        for job in near[: 1 + len(rooms) // 10]:
            weight = room(problem, core, job, side)
            if weight == job.weight:
                core.place(job, side)
            elif weight >= job.weight * best / 2:
                place_part(problem, core, job, weight, side)
        core.peel()
        core.fill(by_price(list(core.left), side, starting_prices(core)), side)
    return core


def can_start(core: Core) -> bool:
    """Whether, from either end, every job could move some sliver: each link that it needs has room,
    or is freed by a job that could. If not, no splitting helps."""
    for side, free in enumerate(core.free):
        open_links = {link for link, bps in enumerate(free) if bps}
        waiting, count = list(core.left) if 0 in free else [], 0
        while count != len(waiting):
            count, jobs, waiting = len(waiting), waiting, []
            for job in jobs:
                if all(link in open_links for link, _, _ in job.uses[side]):
                    open_links.update(link for link, _, _ in job.uses[1 - side])
                else:
                    waiting.append(job)
        if waiting:
            return False
    return True
