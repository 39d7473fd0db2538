"""Each file in examples/cases makes one point."""

import csv
from statistics import mean

import pytest

import ezsegway
from tests.support import CASES, FINISHING_CASES, SHARED, case, needs_shared, workload


def first_change(result, flow, switch):
    changes = [c for c in result.trace if c.t_ms is not None]
    return next(c.t_ms for c in changes if (c.rule.flow, c.switch) == (flow, switch))


def segments(name):
    found = ezsegway.plan(case(name)).plan.segments
    return [(" ".join(x.old[0].path), " ".join(x.new[0].path), x.after) for x in found]


@pytest.mark.parametrize("strategy", ["segway", "centralized"])
@pytest.mark.parametrize("name", FINISHING_CASES)
def test_a_case_finishes_safely_under_jitter_and_loss(name, strategy):
    for seed in range(3):
        conditions = ezsegway.Conditions(seed, jitter_ms=20 * seed, loss=0.2 * seed)
        result = ezsegway.simulate(case(name), strategy, conditions=conditions)
        assert (result.status, result.violations) == ("done", ())


@pytest.mark.parametrize("name", FINISHING_CASES)
def test_only_two_cases_split(name):
    splits = ezsegway.plan(case(name)).plan.splits
    assert bool(splits) == (name in ("splittable-deadlock", "narrow-gap"))


def test_parallel_segments_take_no_longer_than_one():
    result = ezsegway.simulate(case("parallel-segments"))
    assert len(result.plan.segments) == 4
    assert result.update_ms == result.floor_ms


def test_red_goes_before_green():
    result = ezsegway.simulate(case("order-matters"))
    assert first_change(result, "red", "s2") < first_change(result, "green", "s2")


def test_a_narrow_gap_takes_many_small_moves():
    moves = list(ezsegway.plan(case("narrow-gap")).plan.moves)
    assert len(moves) >= 9
    assert max(move.new[0].bps for move in moves) <= 2_000_000


def test_the_inloop_segments_are_the_papers():
    assert segments("inloop-pair") == [
        ("s0 s4 s1", "s0 s8 s2", None),
        ("s1 s5 s2", "s1 s7 s3", None),
        ("s2 s6 s3", "s2 s1", 1),
    ]
    assert segments("inloop-double") == [
        ("s0 s1", "s0 s7 s3", None),
        ("s1 s2 s3", "s1 s9 s5", None),
        ("s3 s4", "s3 s2 s8 s1", 1),
        ("s4 s5", "s4 s6", None),
        ("s5 s6", "s5 s10 s4", 3),
    ]


def test_a_waypoint_in_a_tangle_takes_a_tagged_move():
    assert [x.kind.value for x in ezsegway.plan(case("waypoint")).plan.segments] == ["tagged"]


def test_an_added_flow_starts_after_the_withdrawn_one_has_stopped():
    result = ezsegway.simulate(case("add-and-withdraw"))
    gone, added = sorted(result.scenario.flows, key=lambda flow: bool(flow.new))
    stopped = first_change(result, gone.id, gone.old[0].path[0])
    assert first_change(result, added.id, added.new[0].path[0]) > stopped


def test_the_spare_path_is_the_papers():
    moves = ezsegway.plan(case("spare-path")).plan.moves
    assert [(x.flow, x.new[0].path) for x in moves if x.detour] == [("f2", ("v2", "v5", "v3"))]


def test_refusals_name_their_causes_and_change_nothing(cli, tmp_path):
    files = CASES / "no-safe-order.json", CASES / "target-overloaded.json"
    outcome = cli("simulate", *files, "--json", "--trace", tmp_path)
    stuck, overloaded = outcome.objects
    assert (outcome.code, stuck["status"], overloaded["status"]) == (1, "refused", "refused")
    assert stuck["refusal"]["flows"] == ["f1", "f2"]
    assert sorted(stuck["refusal"]["links"]) == [["v2", "v3"], ["v4", "v3"]]
    assert stuck["refusal"]["proven"]
    assert "s2->s3 has capacity 10 Mbps and load 16 Mbps" in overloaded["reason"]
    for line in (tmp_path / "no-safe-order.jsonl").read_text().splitlines():
        assert '"t_ms": null' in line


def test_no_split_turns_splitting_off(cli):
    outcome = cli("simulate", CASES / "splittable-deadlock.json", "--no-split", "--json")
    assert (outcome.code, outcome.objects[0]["status"]) == (1, "refused")


@pytest.mark.parametrize("name", ["inloop-double", "segment-deadlock", "waypoint"])
def test_one_shot_is_unsafe(name):
    assert ezsegway.simulate(case(name), "one-shot").status == "unsafe"


def test_one_seed_gives_one_result():
    def trace(seed):
        conditions = ezsegway.Conditions(seed, jitter_ms=5, loss=0.3)
        return ezsegway.simulate(case("narrow-gap"), conditions=conditions).trace

    assert trace(1) == trace(1) != trace(2)


@needs_shared
@pytest.mark.parametrize(("network", "most"), [("b4", 1.08), ("i2", 1.01)])
def test_the_authors_workloads_finish_safely_near_their_floor(network, most):
    with (SHARED / "workloads" / "reference.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["name"].startswith(network)]
    times = []
    for row in rows:
        result = ezsegway.simulate(workload(row["name"]))
        assert result.status == "done", row["name"]
        assert result.floor_ms == pytest.approx(float(row["floor_ms"]), abs=0.01)
        times.append(result.update_ms)
    assert len(times) == 100
    assert mean(times) <= most * mean(float(row["floor_ms"]) for row in rows)
