"""Who sends to whom, and how much."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle, islice
from random import Random
from typing import NamedTuple

from ezsegway.workloads.routing import Router
from global_ctl.errors import InputError

FLOWS_PER_PAIR = 3

Pair = tuple[str, str]
Demands = Mapping[Pair, float]
"""Bits per second, from one switch to another."""


class Offer(NamedTuple):
    """A flow that has no path yet."""

    source: str
    sink: str
    volume: float


def gravity_offers(router: Router, ends: Sequence[str], flows: int, random: Random) -> list[Offer]:
    """Flows between random switches that are not neighbours, or failing that, that are.

    Each switch has an exponentially distributed mass for sending and one for receiving, and a
    pair's volume is the product of the two: Roughan's gravity model.
    """
    wanted = -(-flows // FLOWS_PER_PAIR)

    def pick(adjacent: bool) -> list[Pair]:
        pairs = (
            (a, b)
            for a, b in _shuffled_pairs(ends, random)
            if ((a, b) in router.network.delay) == adjacent and router.connects(a, b)
        )
        return list(islice(pairs, wanted))

    pairs = pick(adjacent=False) or pick(adjacent=True)
    if not pairs:
        raise InputError("no two switches are joined by links with any capacity")
    sends, takes = ({switch: random.expovariate(1) for switch in ends} for _ in range(2))
    return _spread({(a, b): sends[a] * takes[b] for a, b in pairs}, flows)


def demand_offers(
    router: Router, demands: Demands, flows: int | None, random: Random
) -> list[Offer]:
    """Flows for the demands that have a path: all of them, or as many as `flows` covers."""
    usable = [(a, b) for (a, b), bps in demands.items() if bps > 0 and a != b]
    usable = [pair for pair in usable if router.connects(*pair)]
    if not usable:
        raise InputError("no demand is between two switches that the network joins")
    random.shuffle(usable)
    return _spread({pair: demands[pair] for pair in usable}, flows or FLOWS_PER_PAIR * len(usable))


def _spread(demands: Demands, flows: int) -> list[Offer]:
    """Take the pairs in turn, and again if they run out. A pair's flows share its volume."""
    turns = (pair for pair in cycle(demands) for _ in range(FLOWS_PER_PAIR))
    pairs = list(islice(turns, flows))
    sharers = Counter(pairs)
    return [Offer(*pair, demands[pair] / sharers[pair]) for pair in pairs]


def _shuffled_pairs(ends: Sequence[str], random: Random) -> Iterator[Pair]:
    """Fisher and Yates's shuffle, done lazily: a large network has millions of pairs."""
    moved: dict[int, int] = {}
    for last in reversed(range(len(ends) ** 2)):
        index = random.randint(0, last)
        a, b = divmod(moved.get(index, index), len(ends))
        moved[index] = moved.pop(last, last)
        if a != b:
            yield ends[a], ends[b]
