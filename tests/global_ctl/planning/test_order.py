from dataclasses import replace

import pytest

import ezsegway
from global_ctl.drivers.parts import install_updates
from global_ctl.errors import Refusal
from global_ctl.model import MBPS, Network
from global_ctl.plan import Plan, Priority, Stage
from global_ctl.planning.capacity import residual_capacity
from global_ctl.planning.dependencies import priorities
from global_ctl.planning.order import whole_moves
from global_ctl.planning.refusals import impossible
from global_ctl.planning.search import steps
from global_ctl.planning.search.jobs import Problem, ranked_moves
from global_ctl.planning.search.partial_order import PartialOrder
from global_ctl.planning.segments import segment_flows
from protocol.rules import WHOLE
from tests.global_ctl.planning.hidden import hidden_order
from tests.global_ctl.strategies.tight import tight_scenario
from tests.support import case, scenario

WHOLE_MOVES = ezsegway.Options(split=False)


def widened(made, refusal):
    extra = {frozenset(x["link"]): x["extra_mbps"] for x in refusal.details["extra_capacity"]}
    links = tuple(
        replace(x, capacity=x.capacity + round(MBPS * extra.get(frozenset((x.a, x.b)), 0)))
        for x in made.network.links
    )
    return replace(made, network=Network(links))


@pytest.mark.parametrize(("switches", "flows", "seeds"), [(6, 8, 30), (8, 25, 10), (12, 80, 2)])
def test_a_hidden_order_of_whole_moves_is_found(switches, flows, seeds):
    for seed in range(seeds):
        result = ezsegway.simulate(hidden_order(seed, switches, flows), options=WHOLE_MOVES)
        assert result.status == "done", seed


def test_a_hidden_order_of_parts_is_found():
    results = [ezsegway.simulate(hidden_order(seed, 6, 10, parts=4)) for seed in range(30)]
    assert {result.status for result in results} == {"done"}
    assert any(result.plan.splits for result in results)


@pytest.mark.parametrize("strategy", ["segway", "centralized"])
@pytest.mark.parametrize("split", [True, False])
def test_any_kind_of_update_is_safe_or_refused_with_good_advice(strategy, split, full):
    options, detours = ezsegway.Options(split=split), 0
    for seed in [354, 368, *range(2000 if full else 100)]:
        made, conditions = tight_scenario(seed), ezsegway.Conditions(seed, 10 * (seed % 3), 0.2)
        result = ezsegway.simulate(made, strategy, options=options, conditions=conditions)
        if result.refusal:
            assert ezsegway.plan(widened(made, result.refusal), options=options).plan, seed
        else:
            assert result.status == "done", seed
            assert not impossible(made), seed
            detours += any(move.detour for move in result.plan.moves)
    assert detours or split


def test_the_linear_program_finds_steps_on_its_own(monkeypatch):
    monkeypatch.setattr(steps, "split_greedily", lambda problem, core: core)
    made = scenario(
        ("a", 6, "sxt", "syt"), ("b", 6, "syt", "szt"), ("c", 6, "szt", "sxt"), capacity=8
    )
    segments = segment_flows(made.flows)
    residual = residual_capacity(made)
    problem = Problem(made.network, whole_moves(segments), [True] * 3, residual, 256)
    moves = ranked_moves(
        steps.move_in_steps(problem, PartialOrder.of(problem, problem.jobs)).order()
    )
    assert install_updates(Plan(made, tuple(segments), (Stage(tuple(moves)),)), 1)
    for flow in "abc":
        assert sum(move.new[0].weight for move in moves if move.flow == flow) == WHOLE


def test_splits_are_in_weights_that_the_switches_honour():
    plan = ezsegway.plan(case("narrow-gap"), options=ezsegway.Options(weight_steps=16)).plan
    assert {move.new[0].weight % (WHOLE // 16) for move in plan.moves} == {0}


def test_a_thin_spare_path_takes_part_of_a_flow():
    made = scenario(("a", 10, "sxt", "syt"), ("b", 10, "syt", "sxt"), spare=["szt"], sz=2)
    result = ezsegway.simulate(made, conditions=ezsegway.Conditions(jitter_ms=5))
    assert result.status == "done"
    assert 0 < max(move.new[0].bps for move in result.plan.moves if move.detour) <= 2 * MBPS


def test_a_detour_passes_the_waypoints():
    flows = [("a", 10, "sxwt", "sywt", {"waypoints": ["w"]}), ("b", 10, "syw", "sxw")]
    made = scenario(*flows, spare=["st", "szw"], sz=10, wt=10)
    assert ezsegway.simulate(made).status == "done"


def test_a_refusal_that_is_not_proven_says_so():
    # Only the background flow could make room, and the planner leaves those alone.
    flows = [("a", 10, "sxt", "syt"), ("b", 10, "syt", "sxt"), ("c", 10, "zt", "zt")]
    refusal = ezsegway.plan(scenario(*flows, spare=["sz", "zut"], zu=0.0001)).refusal
    assert not refusal.details["proven"]
    assert "gave up" in str(refusal)


def test_advice_counts_from_the_capacity_of_a_link_that_starts_overloaded():
    made = scenario(("a", 12, "sxt", "syt"), ("b", 12, "syt", "sxt"))
    assert ezsegway.simulate(widened(made, ezsegway.plan(made).refusal)).status == "done"


def test_a_plan_that_needs_tags_is_refused_on_switches_without():
    assert "no tags" in ezsegway.plan(case("waypoint"), options=ezsegway.Options(max_tag=0)).reason


def test_a_plan_that_overfills_a_table_is_refused():
    made = scenario(("a", 1, "sxt", "syt"), ("b", 1, "syt", "sxt"))
    result = ezsegway.plan(made, options=ezsegway.Options(table_size={"x": 1}))
    assert result.reason == "x would need 2 rules, and holds 1"


def test_an_order_that_does_not_fit_is_never_sent():
    plan = ezsegway.plan(case("order-matters")).plan
    backward = replace(plan, stages=(Stage(plan.stages[0].moves[::-1]),))
    with pytest.raises(Refusal, match="overloads"):
        install_updates(backward, 1)


def test_one_input_gives_one_plan():
    made = hidden_order(3, 6, 12, parts=4)
    assert ezsegway.plan(made).plan == ezsegway.plan(made).plan


def test_the_far_flow_gets_the_free_room_and_the_near_one_waits():
    delays = {"as": 50}
    flows = [("near", 5, "sxt", "st"), ("far", 5, "ayt", "ast"), ("out", 5, "st", "szt")]
    made = scenario(*flows, delay=lambda a, b: delays.get(a + b, 50 if "y" in a + b else 1))
    result = ezsegway.simulate(made)
    assert result.update_ms == result.floor_ms


def test_the_three_priorities():
    flows = [("red", 4, "st", "sxt"), ("blue", 4, "sxt", "st"), ("green", 3, "st", "sxt")]
    made = scenario(*flows, ("apart", 1, "uv", "uwv"), ("grey", 3, "st", "st"))
    levels = priorities(segment_flows(made.flows), residual_capacity(made))
    assert levels == [Priority.HIGH, Priority.HIGH, Priority.MEDIUM, Priority.LOW]


def test_the_centroid_is_the_switch_whose_farthest_is_nearest():
    for seed in range(20):
        network = hidden_order(seed, 14, 12).network
        reach = {s: network.delays_from(s) for s in network.switches}
        best = min(reach, key=lambda s: (-len(reach[s]), max(reach[s].values())))
        assert network.controller == best


def test_splits_shorten_a_chain_of_large_moves_and_stay_safe(full):
    gains = []
    for seed in range(100 if full else 8):
        made = hidden_order(seed, 8, 25)
        whole, split = ezsegway.simulate(made, options=WHOLE_MOVES), ezsegway.simulate(made)
        assert (whole.plan.splits, split.status) == (0, "done"), seed
        if split.plan.splits:
            gains.append(1 - split.update_ms / whole.update_ms)
            conditions = ezsegway.Conditions(seed, jitter_ms=20, loss=0.2, late_ms=5 * (seed % 2))
            assert ezsegway.simulate(made, conditions=conditions).status == "done", seed
    assert sum(gains) / len(gains) > 0.02
