"""Looking for an order that splits nothing."""

from collections.abc import Iterator, Sequence
from random import Random

from global_ctl.planning.search.core import Core
from global_ctl.planning.search.jobs import BACKWARD, FORWARD, Job, take

_PRICE_WORK = 15_000
"""Jobs scheduled, over all attempts."""
_MAX_ATTEMPTS = 60
_EXHAUSTIVE_WORK = 60_000
"""Jobs tried, over all states."""
_EXHAUSTIVE_JOBS = 60


def by_price(jobs: Sequence[Job], side: int, prices: Sequence[float]) -> list[Job]:
    """First the jobs that free the most of the dear links for what they take of them."""

    def cost(job: Job) -> float:
        takes = sum([prices[link] * bps for link, bps, _ in job.uses[side]])
        frees = sum([prices[link] * bps for link, bps, _ in job.uses[1 - side]])
        return takes / (takes + frees or 1)

    return sorted(jobs, key=cost)


def starting_prices(core: Core) -> list[float]:
    """A link is dear if it has little room beside its demand."""
    return [
        max(0, demand - start) / (start + end + demand / 20 + 1) / (demand + 1) ** 0.5 + 1e-12
        for demand, start, end in zip(core.demand(FORWARD), *core.free, strict=True)
    ]


def haggle(core: Core) -> Core:
    """Fill by price, raise the price of the links that ran out, and start over. Returns the
    attempt that left the least."""
    prices, random, best = starting_prices(core), Random(0), core
    for attempt in range(min(_MAX_ATTEMPTS, 1 + _PRICE_WORK // (len(core.left) + 1))):
        trial = core.copy()
        for side in (FORWARD, BACKWARD) if attempt % 2 == 0 else (BACKWARD, FORWARD):
            trial.fill(by_price(list(trial.left), side, prices), side)
        if not trial.left:
            return trial
        if sum(job.bps for job in trial.left) < sum(job.bps for job in best.left):
            best = trial
        if len(trial.left) == len(core.left):
            break
        short = {
            link
            for side, free in enumerate(trial.free)
            for job in trial.left
            for link, bps, _ in job.uses[side]
            if bps > free[link]
        }
        for link in sorted(short):
            prices[link] *= 1 + random.random()
    return best


def exhaust(core: Core) -> Core | None:
    """Try every order, as far as the work allows. Returns `core` itself if none exists, and None
    if that stays open."""
    if len(core.left) > _EXHAUSTIVE_JOBS:
        return None
    prices = starting_prices(core)
    for side in (FORWARD, BACKWARD):
        for work, order in enumerate(_orders(by_price(list(core.left), side, prices), side, core)):
            if order is not None:
                done = core.copy()
                for job in order:
                    done.place(job, side)
                return done
            if work * len(core.left) > _EXHAUSTIVE_WORK:
                break
        else:
            return core
    return None


def _orders(jobs: list[Job], side: int, core: Core) -> Iterator[list[Job] | None]:
    """Walk the sets of jobs that can go first, depth first: None for each, or a whole order."""
    bit = {job: 1 << index for index, job in enumerate(jobs)}
    free, order, seen = list(core.free[side]), list[Job](), set[int]()

    def extend(left: int) -> Iterator[list[Job] | None]:
        yield None if left else order
        for job in jobs:
            if not left & bit[job] or left ^ bit[job] in seen:
                continue
            first = job.follows[side]
            if first and left & bit.get(first, 0):
                continue
            if all(bps <= free[link] for link, bps, _ in job.uses[side]):
                seen.add(left ^ bit[job])
                take(job, side, free)
                order.append(job)
                yield from extend(left ^ bit[job])
                take(order.pop(), 1 - side, free)

    return extend((1 << len(jobs)) - 1)


def force(core: Core) -> list[int]:
    """Extra room on each link with which whole jobs fit: whenever none does, make room for those
    that lack the least."""
    core = core.copy()
    free, extra = core.free[FORWARD], [0] * len(core.free[FORWARD])

    def lack(job: Job) -> int:
        return sum(max(0, bps - free[link]) for link, bps, _ in job.uses[FORWARD])

    while core.left:
        ready = [job for job in core.left if job.follows[FORWARD] not in core.left]
        for job in sorted(ready, key=lack)[: 1 + len(ready) // 20]:
            for link, bps, _ in job.uses[FORWARD]:
                extra[link] += max(0, bps - free[link])
                free[link] = max(bps, free[link])
            core.place(job, FORWARD)
        core.fill(list(core.left), FORWARD)
    return extra
