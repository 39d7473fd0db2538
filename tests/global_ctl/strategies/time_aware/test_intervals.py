from itertools import product
from random import Random

import pytest

from global_ctl.planning.stepwise.problem import Bundle
from global_ctl.strategies.time_aware.intervals import Delays, Interval, sweep
from tests.support import scenario

P1, P2 = Bundle("1", ()), Bundle("2", ())


def mixes(arrivals):
    """Each set of changed bundles that the sweep's constraints cover."""
    return {
        frozenset(cut.changed) | {x for x, new in zip(cut.uncertain, news, strict=True) if new}
        for cut in sweep(arrivals)
        for news in product((False, True), repeat=len(cut.uncertain))
    }


def test_example_4_overlapping_intervals_allow_four_mixes_and_separate_ones_three():
    assert len(mixes({P1: Interval(0, 2), P2: Interval(1, 3)})) == 4
    apart = mixes({P1: Interval(0, 1), P2: Interval(2, 3)})
    assert apart == {frozenset(), frozenset({P1}), frozenset({P1, P2})}


@pytest.mark.parametrize("seed", range(4))
def test_theorem_3_the_sweep_covers_just_the_valid_partitions(seed):
    random = Random(seed)
    for _ in range(100):
        times = [sorted(random.choices(range(5), k=2)) for _ in range(random.randint(1, 5))]
        arrivals = {Bundle(str(i), ()): Interval(*pair) for i, pair in enumerate(times)}
        valid = set()
        for news in product((False, True), repeat=len(arrivals)):
            changed = {x for x, new in zip(arrivals, news, strict=True) if new}
            latest_start = max((arrivals[x].earliest for x in changed), default=-1)
            earliest_end = min((arrivals[x].latest for x in arrivals.keys() - changed), default=9)
            if latest_start < earliest_end:
                valid.add(frozenset(changed))
        assert mixes(arrivals) == valid, arrivals


def test_delays_add_up_along_a_path():
    network = scenario(("f", 1, "abcde", "abcde"), delay=2).network
    assert network.controller == "c"
    assert Delays(network).from_issue(tuple("abc")) == (8, 8)
    assert Delays(network, (1, 3), switch_ms=0.5).from_issue(tuple("abc")) == (5, 8)
