import gzip
import json

import pytest

import ezsegway
from ezsegway.auditor import audit
from tests.support import SHARED, needs_shared, scenario

SAFE = ["segway", "paper", "centralized", "two-phase", "spare-paths", "zupdate", "time-aware"]


def sixths(capacity):
    """Six flows fill a link, and their volumes round up. As many others leave it."""
    joining = [(f"in{i}", 10_000 / 6, "sxt", "st") for i in range(6)]
    return scenario(*joining, ("out", 5000, "st", "syt"), capacity=20_000, st=capacity)


@pytest.mark.parametrize("strategy", SAFE)
def test_an_excess_that_rounding_made_is_no_excess(strategy):
    made = sixths(10_000)
    assert made.target_load["s", "t"] > made.network.capacity["s", "t"]
    assert ezsegway.simulate(made, strategy).status == "done"


def test_a_real_excess_is_refused_by_the_planner_and_found_by_the_auditor():
    over = sixths(10_000 - 0.0003)
    assert ezsegway.plan(over).refusal.details["proven"]
    trace = ezsegway.simulate(sixths(10_000)).trace
    assert [violation.link for violation in audit(over, trace).violations] == [("s", "t")]


def test_a_link_with_no_capacity_has_no_tolerance():
    assert ezsegway.plan(scenario(("a", 0.000001, "sxt", "st"), st=0)).refusal


def test_the_tolerance_is_not_room_for_slivers():
    flows = [("a", 0.1, "sxt", "syt"), ("b", 0.1, "syt", "sxt")]
    steady = [(path, 9.9, path, path) for path in ("sx", "xt", "sy", "yt")]
    assert not ezsegway.plan(scenario(*flows, *steady, spare=["szt"])).plan.splits


@needs_shared
def test_a_solvers_own_floats_work_as_they_come():
    with gzip.open(SHARED / "te" / "unrounded.jsonl.gz") as lines:
        results = [ezsegway.simulate(ezsegway.scenario_from_dict(json.loads(x))) for x in lines]
    assert {result.status for result in results} == {"done"}
