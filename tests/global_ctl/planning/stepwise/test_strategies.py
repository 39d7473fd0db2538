"""What `zupdate` and `time-aware` both promise on ordinary scenarios."""

from dataclasses import replace

import pytest

import ezsegway
from ezsegway import Conditions, Options
from global_ctl.model import Route
from global_ctl.tables import Tables
from protocol.rules import WHOLE
from tests.global_ctl.strategies.tight import tight_scenario
from tests.support import FINISHING_CASES, ROOT, case, needs_shared, scenario, workload

pytestmark = pytest.mark.parametrize("strategy", ["zupdate", "time-aware"])

PURE = {"zupdate": {"segway": "false"}, "time-aware": {}}


def run(update, strategy, seed=0, **options):
    """Simulate it without `segway` to fall back on. Odd seeds bring jitter and loss."""
    conditions = Conditions(seed, jitter_ms=15 * (seed % 2), loss=0.2 * (seed % 2))
    options = Options(settings=PURE[strategy], **{"time_limit_s": 250} | options)
    result = ezsegway.simulate(update, strategy, options=options, conditions=conditions)
    assert result.status in ("done", "refused"), result.violations
    if result.plan and strategy == "time-aware":
        assert result.audit.overlap.links == 0
    assert not (result.reason or "").startswith("the plan overloads")
    return result


def shares_in_passing(plan):
    """Each share that a switch holds between the first state and the last."""
    tables = Tables.before(plan.scenario)
    for stage in plan.stages[:-1]:
        for move in stage.moves:
            tables.shift(move)
        for move in stage.moves:
            yield from (hop.weight for hop in tables.rule(move.head, (move.flow, 0)).hops)


@pytest.mark.parametrize("name", FINISHING_CASES)
def test_a_case_finishes_under_jitter_and_loss(strategy, name):
    assert run(case(name), strategy, seed=1).status == "done"


def test_a_deadlock_is_refused_with_its_links(strategy):
    result = run(case("no-safe-order"), strategy)
    assert "v2->v3" in result.reason and "v4->v3" in result.reason


def test_an_overloaded_target_is_refused(strategy):
    reason = run(case("target-overloaded"), strategy).reason
    assert "s2->s3 has capacity 10 Mbps and load 16 Mbps" in reason


def test_random_tight_updates_are_safe_and_mostly_finish(strategy, full):
    seeds = range(1000 if full else 24)
    results = [
        run(tight_scenario(seed), strategy, seed, split=seed % 3 > 0, weight_steps=256)
        for seed in seeds
    ]
    assert sum(result.status == "done" for result in results) >= 0.85 * len(seeds)


@needs_shared
def test_the_authors_workloads_finish(strategy, full):
    names = [x.stem for x in sorted((ROOT.parent / "shared" / "workloads").glob("*/*.json"))]
    for seed, name in enumerate(names if full else ["b4-041"], 1):
        assert run(workload(name), strategy, seed).status == "done", name


@pytest.mark.parametrize(("grid", "steps"), [(4096, 10), (256, 10), (16, 16)])
def test_splits_are_those_that_the_switches_honour(strategy, grid, steps):
    # A step has room for a ninth of a flow, which is on none of these grids.
    plan = run(case("narrow-gap"), strategy, weight_steps=grid).plan
    assert len(plan.stages) == steps
    assert all(weight % (WHOLE // grid) == 0 for weight in shares_in_passing(plan))


def test_a_gap_finer_than_the_grid_is_refused(strategy):
    assert run(case("narrow-gap"), strategy, weight_steps=8).status == "refused"


def test_without_splits_flows_move_whole_or_not_at_all(strategy):
    plan = run(case("order-matters"), strategy, split=False).plan
    assert set(shares_in_passing(plan)) == {WHOLE}
    assert run(case("splittable-deadlock"), strategy, split=False).status == "refused"


def test_an_exactly_full_link_that_both_lanes_share_is_no_obstacle(strategy):
    # 7 Mbps and 1 bit/s divides evenly by nothing, and ab has not one bit to spare.
    flows = ("f", 7.000001, "abce", "abde"), ("g", 7, "bde", "bce")
    assert run(scenario(*flows, ab=7.000001), strategy).plan.splits == 2


def test_old_lanes_that_share_a_rule_are_left_together(strategy):
    update = scenario(("f", 8, {"abce": 0.5, "abde": 0.5}, "abde"), ("g", 5, "bde", "bce"))
    halted = tuple(Route(x.path, (0, 0, 0, 0), x.weight, x.bps) for x in update.flows[0].old)
    update = replace(update, flows=(replace(update.flows[0], old=halted), update.flows[1]))
    result = run(update, strategy, seed=1)
    first = next(move for move in result.plan.moves if move.flow == "f")
    assert first.old == halted


def test_nothing_to_do_takes_no_step(strategy):
    assert run(scenario(("f", 5, "ab", "ab")), strategy).plan.notes["steps"] == 0


@pytest.mark.parametrize("name", ["narrow-gap", "splittable-deadlock", "order-matters"])
def test_with_no_time_for_the_solver_an_order_is_packed_into_steps(strategy, name):
    notes = run(case(name), strategy, seed=1, time_limit_s=1e-9).plan.notes
    assert (notes["fallback"], notes["timed_out"]) == ("packed", True)


def test_packed_steps_are_safe_and_mostly_finish(strategy, full):
    seeds = range(1000 if full else 30)
    results = [run(tight_scenario(seed), strategy, seed, time_limit_s=1e-9) for seed in seeds]
    assert sum(result.status == "done" for result in results) >= 0.6 * len(seeds)


def test_a_refusal_for_lack_of_time_says_so(strategy):
    result = run(case("spare-path"), strategy, time_limit_s=1e-9)
    assert "within the time limit" in result.reason and result.refusal.details["timed_out"]


def test_no_steps_is_a_bad_setting(strategy, cli):
    outcome = cli(
        "simulate",
        ROOT / "examples/cases/waypoint.json",
        "--strategy",
        strategy,
        "--set",
        "max-steps=0",
    )
    assert (outcome.code, outcome.err) == (2, "error: setting max-steps: must be at least 1\n")


@pytest.mark.lab
@pytest.mark.needs("root", "ovs-vswitchd", "mnexec")
def test_open_vswitch_loses_no_packet_on_the_papers_example(strategy):
    name = {"zupdate": "zupdate-upgrade", "time-aware": "time-aware-swap"}[strategy]
    update = ezsegway.load_scenario(ROOT / "examples" / "papers" / f"{name}.json")
    facts = ezsegway.lab(update, strategy, dataplane="ovs").to_dict()
    assert (facts["status"], facts["packets_lost"]) == ("done", 0), facts
    assert facts["packets_sent"] > 100 and facts["notes"]["steps"] > 1
