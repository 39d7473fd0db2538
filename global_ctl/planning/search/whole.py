"""Looking for an order that splits nothing.

The first search is a Lagrangian heuristic. Each scarce link has a price, jobs are tried in the
order of what they cost at those prices, and a link that runs out becomes more expensive. The second
tries every order, and so is only for a few jobs.
"""

from collections.abc import Sequence
from contextlib import suppress
from math import sqrt
from random import Random

from global_ctl.planning.search.jobs import BACKWARD, FORWARD, Job, take
from global_ctl.planning.search.partial_order import PartialOrder

_PRICE_WORK = 15_000
"""Jobs scheduled, over all attempts."""
_MAX_ATTEMPTS = 60
_EXHAUSTIVE_WORK = 60_000
"""Jobs tried, over all states."""
_EXHAUSTIVE_JOBS = 60


def by_price(jobs: Sequence[Job], side: int, prices: Sequence[float]) -> list[Job]:
    """First the jobs that free the most of the expensive links for what they take of them."""

    def cost(job: Job) -> float:
        takes = sum([prices[link] * bps for link, bps, _ in job.uses[side]])
        frees = sum([prices[link] * bps for link, bps, _ in job.uses[1 - side]])
        return takes / (takes + frees or 1)

    return sorted(jobs, key=cost)


def starting_prices(partial: PartialOrder) -> list[float]:
    """For each link, the price of a bit per second."""
    links = zip(partial.demand(FORWARD), *partial.free, strict=True)
    return [_starting_price(demand, start, end) for demand, start, end in links]


def _starting_price(demand: int, free_at_start: int, free_at_end: int) -> float:
    """The link's shortfall over the room that it has to work in. Dividing by the root of the
    demand keeps a large link from outweighing the small ones. No link is quite free."""
    shortfall = max(0, demand - free_at_start)
    room = free_at_start + free_at_end + demand / 20 + 1
    return shortfall / room / sqrt(demand + 1) + 1e-12


def lagrangian_search(partial: PartialOrder) -> PartialOrder:
    """Fill by price, raise the price of the links that ran out, and start over. Returns the
    attempt that left the least volume."""
    prices, random, best = starting_prices(partial), Random(0), partial
    attempts = min(_MAX_ATTEMPTS, 1 + _PRICE_WORK // (len(partial.left) + 1))
    for attempt in range(attempts):
        trial = partial.copy()
        for side in (FORWARD, BACKWARD) if attempt % 2 == 0 else (BACKWARD, FORWARD):
            trial.fill(by_price(list(trial.left), side, prices), side)
        if not trial.left:
            return trial
        if _volume_left(trial) < _volume_left(best):
            best = trial
        if len(trial.left) == len(partial.left):
            break  # Nothing fits, at any prices.
        for link in sorted(_exhausted_links(trial)):
            prices[link] *= 1 + random.random()
    return best


def _volume_left(partial: PartialOrder) -> int:
    return sum(job.bps for job in partial.left)


def _exhausted_links(partial: PartialOrder) -> set[int]:
    """Those that lack the room for some job that is left, at either end."""
    return {
        link
        for side, free in enumerate(partial.free)
        for job in partial.left
        for link, bps, _ in job.uses[side]
        if bps > free[link]
    }


def exhaustive_search(partial: PartialOrder) -> PartialOrder | None:
    """Try every order, as far as the work allows. Returns `partial` itself if none exists, and
    None if that stays open."""
    if len(partial.left) > _EXHAUSTIVE_JOBS:
        return None
    prices = starting_prices(partial)
    for side in (FORWARD, BACKWARD):
        jobs = by_price(list(partial.left), side, prices)
        with suppress(_OutOfWork):
            order = _DepthFirst(jobs, side, partial.free[side]).search()
            if order is None:
                return partial
            done = partial.copy()
            for job in order:
                done.place(job, side)
            return done
    return None


class _OutOfWork(Exception):
    pass


class _DepthFirst:
    """What the links have free depends only on which jobs have gone, and not on their order. So
    each set of jobs is visited once. A set is a number, with one bit for each job."""

    def __init__(self, jobs: list[Job], side: int, free: Sequence[int]) -> None:
        self._bits = {job: 1 << index for index, job in enumerate(jobs)}
        self._side, self._free = side, list(free)
        self._visited: set[int] = set()

    def search(self) -> list[Job] | None:
        """An order of all the jobs, or None if there is none. Raises `_OutOfWork`."""
        return self._order_of(sum(self._bits.values()))

    def _order_of(self, left: int) -> list[Job] | None:
        if not left:
            return []
        if len(self._visited) * len(self._bits) > _EXHAUSTIVE_WORK:
            raise _OutOfWork
        for job, bit in self._bits.items():
            if left & bit and left ^ bit not in self._visited and self._can_go(job, left):
                self._visited.add(left ^ bit)
                take(job, self._side, self._free)
                if (rest := self._order_of(left ^ bit)) is not None:
                    return [job, *rest]
                take(job, 1 - self._side, self._free)
        return None

    def _can_go(self, job: Job, left: int) -> bool:
        first = job.follows[self._side]
        if first and left & self._bits.get(first, 0):
            return False
        return all(bps <= self._free[link] for link, bps, _ in job.uses[self._side])


def extra_room(partial: PartialOrder) -> list[int]:
    """Extra room on each link with which whole jobs fit: whenever none does, make room for those
    that lack the least."""
    partial = partial.copy()
    free, extra = partial.free[FORWARD], [0] * len(partial.free[FORWARD])

    def lack(job: Job) -> int:
        return sum(max(0, bps - free[link]) for link, bps, _ in job.uses[FORWARD])

    while partial.left:
        ready = [job for job in partial.left if job.follows[FORWARD] not in partial.left]
        for job in sorted(ready, key=lack)[: 1 + len(ready) // 20]:
            for link, bps, _ in job.uses[FORWARD]:
                extra[link] += max(0, bps - free[link])
                free[link] = max(bps, free[link])
            partial.place(job, FORWARD)
        partial.fill(list(partial.left), FORWARD)
    return extra
