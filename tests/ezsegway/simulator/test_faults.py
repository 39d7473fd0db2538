from collections import Counter

import pytest

from ezsegway import load_scenario
from global_ctl.service.state import view
from global_ctl.strategies import NAMES
from tests.ezsegway.simulator.crowded import crowded
from tests.simulation.faults import run_with_faults
from tests.support import FINISHING_CASES, ROOT, case


def sample(seed):
    return crowded(seed) if seed % 3 else case(FINISHING_CASES[seed // 3 % len(FINISHING_CASES)])


def check(verdict, seed):
    assert (verdict.violations, verdict.disagreements) == ((), ()), (seed, verdict.faults)
    assert verdict.update.state == "done" or (verdict.update.state.ended and verdict.update.reason)


@pytest.mark.timeout(1800)
def test_every_run_is_safe_ends_and_leaves_the_controller_right(tmp_path, full):
    outcomes = Counter()
    for seed in range(1000 if full else 40):
        verdict = run_with_faults(sample(seed), seed, tmp_path / f"{seed}.db")
        check(verdict, seed)
        outcomes[verdict.update.state.value, verdict.update.attempts > 1] += 1
    print(sorted(outcomes.items()))
    assert outcomes["done", True] > outcomes.total() / 5, "too few faults struck in mid-update"


@pytest.mark.timeout(1800)
@pytest.mark.parametrize("strategy", [x for x in NAMES if x not in ("segway", "one-shot")])
def test_the_other_safe_strategies_recover_too(tmp_path, full, strategy):
    seeds = range(1, 100 if full else 6)
    runs = [run_with_faults(sample(n), n, tmp_path / f"{n}.db", strategy) for n in seeds]
    for seed, verdict in zip(seeds, runs, strict=True):
        check(verdict, seed)
    assert any(x.update.state == "done" and x.update.attempts > 1 for x in runs), "none recovered"


@pytest.mark.parametrize(
    ("name", "strategy"),
    [
        ("zupdate-upgrade", "zupdate"),
        ("zupdate-load-balancer", "zupdate"),
        ("incremental-wildcards", "incremental"),
        ("time-aware-swap", "time-aware"),
    ],
)
def test_a_scenarios_sections_reach_its_strategy_also_after_a_crash(tmp_path, name, strategy):
    update = load_scenario(ROOT / "examples/papers" / f"{name}.json")
    for seed in range(1, 3):
        verdict = run_with_faults(update, seed, tmp_path / f"{seed}.db", strategy, ["controller"])
        check(verdict, seed)
        assert (verdict.update.state, verdict.update.flows_changed > 0) == ("done", True)


def test_one_seed_gives_one_run(tmp_path):
    one, other = (run_with_faults(crowded(4), 4, tmp_path / name) for name in "ab")
    assert (one.faults, one.update.update_ms) == (other.faults, other.update.update_ms)


def test_an_unsafe_strategy_is_caught(tmp_path):
    runs = (run_with_faults(crowded(n), n, tmp_path / f"{n}.db", "one-shot") for n in range(10))
    assert any(verdict.violations for verdict in runs)


def test_a_controller_that_believes_the_wrong_thing_is_caught(tmp_path, monkeypatch):
    monkeypatch.setattr(view, "_hops", lambda rules: {})
    runs = (run_with_faults(crowded(n), n, tmp_path / f"{n}.db") for n in range(30))
    assert any(verdict.disagreements for verdict in runs)
