"""What `two-phase`, `incremental` and `spare-paths` must all do on ordinary scenarios."""

from collections import Counter

import pytest

import ezsegway
from tests.global_ctl.strategies.tight import tight_scenario
from tests.support import CASES, REFUSED_CASES, case, needs_shared, scenario, workload

STRATEGIES = ["two-phase", "incremental", "spare-paths"]


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_the_cases_finish_under_jitter_and_loss_or_are_refused(strategy):
    conditions = ezsegway.Conditions(1, jitter_ms=20, loss=0.3)
    names = sorted(path.stem for path in CASES.glob("*.json"))
    found = {x: ezsegway.simulate(case(x), strategy, conditions=conditions).status for x in names}
    mixing = [] if strategy == "spare-paths" else ["segment-deadlock", "spare-path"]
    assert found == {x: "refused" if x in REFUSED_CASES + mixing else "done" for x in names}


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_random_tight_updates_are_safe_or_refused(strategy, full):
    statuses = Counter()
    for seed in range(2000 if full else 40):
        result = ezsegway.simulate(
            tight_scenario(seed),
            strategy,
            options=ezsegway.Options(split=seed % 2 == 0),
            conditions=ezsegway.Conditions(seed, jitter_ms=10, loss=0.2),
        )
        assert result.status in ("done", "refused"), (seed, result.violations, result.reason)
        assert seed % 2 == 0 or not result.to_dict()["splits"]
        statuses[result.status] += 1
    assert statuses["done"] > 4 * statuses["refused"]


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_an_update_that_changes_nothing_sends_nothing(strategy):
    result = ezsegway.simulate(scenario(("f", 1, "ab", "ab")), strategy)
    assert (result.status, result.update_ms) == ("done", 0)


@needs_shared
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_full_wan_update_finishes(strategy):
    assert ezsegway.simulate(workload("b4-003"), strategy).status == "done"


@pytest.mark.lab
@pytest.mark.needs("root", "ovs-vswitchd")
@pytest.mark.parametrize(
    ("strategy", "path"),
    [
        ("two-phase", CASES / "inloop-pair.json"),
        ("incremental", CASES / "order-matters.json"),
        ("spare-paths", CASES / "spare-path.json"),
    ],
    ids=STRATEGIES,
)
def test_no_packet_is_lost_on_open_vswitch(strategy, path, cli):
    outcome = cli("lab", path, "--strategy", strategy, "--dataplane", "ovs", "--json")
    (result,) = outcome.objects
    assert (result["status"], result["packets_lost"]) == ("done", 0)
    assert result["packets_sent"] > 100
