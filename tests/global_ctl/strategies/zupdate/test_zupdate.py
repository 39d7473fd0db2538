import runpy
from dataclasses import replace

import pytest

import ezsegway
from ezsegway import Conditions, InputError, Options
from global_ctl.model import MBPS, loads
from global_ctl.strategies.zupdate import planner
from protocol.rules import WHOLE
from tests.support import ROOT, case, document, scenario

PAPERS = ROOT / "examples" / "papers"
UPGRADE = ezsegway.load_scenario(PAPERS / "zupdate-upgrade.json")
GIVEN = ezsegway.load_scenario(PAPERS / "zupdate-upgrade-target.json")
BALANCER = ezsegway.load_scenario(PAPERS / "zupdate-load-balancer.json")
crowded_fat_tree = runpy.run_path(PAPERS / "zupdate-fat-tree.py")["crowded_fat_tree"]


def requiring(update, **requirement):
    return ezsegway.scenario_from_dict(
        ezsegway.scenario_to_dict(update) | {"requirement": requirement}
    )


def run(update, split=True, grid=4096, **settings):
    settings = {name: str(x) for name, x in settings.items()}
    options = Options(split, grid, settings=settings, time_limit_s=250)
    result = ezsegway.simulate(update, "zupdate", options=options, conditions=Conditions(1, 5, 0.1))
    assert result.status in ("done", "refused")
    return result


def final_load(result, sizes=()):
    """In Mbps, with the flows in `sizes` at that many."""
    sizes = {x.id: x.volume / MBPS for x in result.scenario.flows} | dict(sizes)
    return loads(
        route._replace(bps=sizes[flow.id] * route.weight / WHOLE)
        for flow in result.scenario.flows
        for route in flow.new
    )


def final_shares(result, name):
    flow = next(flow for flow in result.scenario.flows if flow.id == name)
    return {"".join(route.path): route.weight / WHOLE for route in flow.new}


def worst_load(plan):
    """Over all steps and links, with each flow at the larger of its two loads (Lemma 2)."""
    load, worst = loads(route for flow in plan.scenario.flows for route in flow.old), 0
    for stage in plan.stages:
        peak = dict(load)
        for move in stage.moves:
            for arc, bps in move.net_load().items():
                load[arc] = load.get(arc, 0) + bps
                peak[arc] = peak.get(arc, 0) + max(0, bps)
        worst = max(worst, *peak.values())
    return worst / MBPS


def test_figure_2_ecmp_alone_loads_a_link_to_1070():
    assert max(loads(x for flow in UPGRADE.flows for x in flow.old).values()) == 920 * MBPS
    naive = run(requiring(UPGRADE, drain_switches=["AGG1"], restore_ecmp=True))
    assert "CORE3->AGG4 has capacity 1000 Mbps and load 1070 Mbps" in naive.reason


def test_figure_2_a_direct_transition_congests():
    jump = ezsegway.plan(GIVEN, "one-shot")
    assert (round(final_load(jump)["CORE3", "AGG4"]), round(worst_load(jump.plan))) == (970, 1070)
    one_step = run(UPGRADE, max_steps=1, segway=False)
    assert "a direct transition would overload CORE3->AGG4 by 70 Mbps" in one_step.reason


@pytest.mark.parametrize("grid", [4096, 256, 16])
@pytest.mark.parametrize("update", [UPGRADE, GIVEN], ids=["requirement", "target"])
def test_figure_2_two_steps_are_lossless(update, grid):
    result = run(update, grid=grid)
    assert len(result.plan.stages) == result.plan.notes["steps"] == 2
    assert worst_load(result.plan) <= 1000
    assert not any("AGG1" in arc for arc in final_load(result))


def test_the_objective_leaves_ecmp_only_as_far_as_it_must():
    load = final_load(run(UPGRADE))
    assert load["ToR5", "AGG6"] == pytest.approx(160, abs=0.5)
    assert load["AGG2", "CORE3"] == load["AGG2", "CORE4"] == 300


def test_figure_3_room_is_made_for_the_largest_traffic_matrix():
    largest = {"ToR5-ToR9": 320, "ToR6-ToR3": 320}
    assert final_load(ezsegway.plan(BALANCER), largest)["CORE1", "AGG1"] == 1080
    result = run(BALANCER)
    assert result.plan.notes["steps"] == 1
    assert max(final_load(result, largest).values()) <= 1000


def test_the_margin_multiplies_every_flow():
    update = scenario(("f", 8, "abd", "abd"), spare=["acd"])
    assert run(requiring(update, margin=1.25)).plan.stages == ()
    assert final_shares(run(requiring(update, margin=2)), "f") == {"abd": 0.625, "acd": 0.375}
    assert "found no distribution" in run(requiring(update, margin=2.6)).reason


def test_onboarding_gives_the_new_switch_the_test_flows_and_no_others():
    flows = ("test", 4, "abd", "abd"), ("other", 4, *[{"abd": 0.5, "and": 0.5}] * 2)
    result = run(requiring(scenario(*flows), onboard={"switch": "n", "flows": ["test"]}))
    assert (final_shares(result, "test"), final_shares(result, "other")) == ({"and": 1}, {"abd": 1})


def test_figure_11_onboarding_shifts_other_flows_to_make_room():
    # Seven flows of 2 over cores b and c. The new core n shares c's way down.
    even = {"abxz": 0.5, "acyz": 0.5}
    update = scenario(*((f"f{i}", 2, even, even) for i in range(7)), spare=["any"])
    result = run(requiring(update, onboard={"switch": "n", "flows": ["f0", "f1", "f2", "f3"]}))
    assert "y->z by 1 Mbps" in result.plan.notes["bottlenecks"]
    assert final_load(result)["n", "y"] == 8 and worst_load(result.plan) <= 10


def test_restoring_ecmp_undoes_a_drain():
    drained = run(UPGRADE).scenario
    drained = replace(drained, flows=tuple(replace(x, old=x.new) for x in drained.flows))
    result = run(requiring(drained, restore_ecmp=True))
    assert final_load(result) == final_load(ezsegway.plan(UPGRADE))
    assert result.plan.notes["steps"] == 2 and worst_load(result.plan) <= 1000


def test_a_drained_link_is_left_in_both_directions():
    update = scenario(("f", 1, "ab", "ab"), ("g", 1, "ba", "ba"), spare=["acb"])
    result = run(requiring(update, drain_links=[["a", "b"]]))
    assert (final_shares(result, "f"), final_shares(result, "g")) == ({"acb": 1}, {"bca": 1})


def test_a_drain_keeps_waypoints_and_the_rest_of_the_update():
    flows = (
        ("f", 1, "abwz", "abwz", {"waypoints": ["w"]}),
        ("added", 1, "", "abz"),
        ("gone", 1, "abz", ""),
    )
    result = run(requiring(scenario(*flows, spare=["az", "acw"]), drain_switches=["b"]))
    assert [final_shares(result, x[0]) for x in flows] == [{"acwz": 1}, {"az": 1}, {}]


def test_longer_paths_are_taken_when_the_shortest_are_full():
    update = scenario(("f", 8, "abz", "abz"), ("g", 6, "cz", "cz"), spare=["acz", "adez"])
    update = requiring(update, drain_switches=["b"])
    assert final_shares(run(update), "f") == {"acz": 0.5, "adez": 0.5}
    assert "c->z by 4 Mbps" in run(update, paths=0).reason


def test_without_splits_a_drained_flow_stays_whole():
    update = requiring(scenario(("f", 8, "abz", "abz"), spare=["acz", "adz"]), drain_switches=["b"])
    assert len(final_shares(run(update), "f")) == 2
    assert len(final_shares(run(update, split=False), "f")) == 1


def test_a_switch_with_flows_of_its_own_can_lose_only_its_transit():
    update = scenario(("through", 1, "abc", "abc"), ("own", 1, "ab", "ab"), spare=["adc"])
    assert "traffic starts or ends at b" in run(requiring(update, drain_switches=["b"])).reason
    result = run(requiring(update, drain_switches=["b"], transit_only=True))
    assert (final_shares(result, "through"), final_shares(result, "own")) == ({"adc": 1}, {"ab": 1})


def test_only_the_flows_that_matter_enter_the_program(monkeypatch):
    update = requiring(crowded_fat_tree(4, 48), drain_switches=["agg0-0"])
    bottleneck = run(update)
    monkeypatch.setattr(planner, "_FEW_LANES", 0)
    largest = run(update)
    counts = [x.plan.notes["flows_in_program"] for x in (largest, bottleneck)]
    assert 0 < counts[0] < counts[1] < 48
    assert worst_load(largest.plan) <= 10_000


def test_consolidation_forces_the_least_flow_onto_ecmp_and_checks_again():
    even = {"abz": 0.5, "acz": 0.5}
    flows = ("large", 8, even, even), ("small", 2, even, even), ("g", 0, "bz", "bz")
    # Both must all but leave b for g to grow, so each needs an entry of its own at a.
    update = requiring(scenario(*flows, capacity=20), max_volume_mbps={"g": 19.5})
    roomy = run(update, flow_table=3).plan.notes
    assert (roomy["specific_entries"], roomy["forced_to_ecmp"]) == (2, 0)
    for limit in ({"flow_table": 2}, {"group_table": 2}):
        assert "forced onto ECMP to fit the tables, b->z would be" in run(update, **limit).reason
    assert "cannot hold even the ECMP entries" in run(update, flow_table=0).reason


def test_consolidation_that_loses_nothing_is_accepted():
    even, uneven = {"abz": 0.5, "acz": 0.5}, {"abz": 0.75, "acz": 0.25}
    flows = [("large", 8, even, uneven), ("small", 1, "adz", uneven)]
    update = requiring(scenario(*flows), drain_links=[["a", "d"]])
    result = run(update, flow_table=3)
    assert result.plan.notes["forced_to_ecmp"] == 1
    assert (final_shares(result, "large"), final_shares(result, "small")) == (uneven, even)


def test_a_given_target_is_never_forced():
    update = scenario(("f", 1, {"abz": 0.5, "acz": 0.5}, {"abz": 0.75, "acz": 0.25}))
    assert "the tables of a have no room for f in step 1" in run(update, flow_table=1).reason


def test_with_too_few_steps_the_moves_are_ordered_as_by_segway():
    result = run(case("narrow-gap"), max_steps=3)
    assert result.status == "done" and result.plan.notes["fallback"] == "segway"
    chosen = run(UPGRADE, max_steps=1)
    assert chosen.plan.notes["fallback"] == "segway" and not any(
        "AGG1" in arc for arc in final_load(chosen)
    )


def test_with_no_time_for_the_solver_a_drain_goes_to_ecmp_if_that_fits():
    update = scenario(("f", 6, "abz", "abz"), ("gone", 6, "cz", ""), spare=["ac"])
    update, options = requiring(update, drain_switches=["b"]), Options(time_limit_s=1e-9)
    result = ezsegway.simulate(update, "zupdate", options=options)
    assert result.status == "done" and final_shares(result, "f") == {"acz": 1}
    assert (result.plan.notes["steps"], result.plan.notes["timed_out"]) == (2, True)


@pytest.mark.parametrize(
    ("requirement", "message"),
    [
        ({"drain_switches": ["q"]}, "requirement: unknown switch q"),
        ({"drain_links": [["a", "c"]]}, "requirement: no link a-c"),
        ({"max_volume_mbps": {"flow": 1}}, "unknown flow flow; did you mean flow1"),
        ({"drain_switches": ["b"], "onboard": {"switch": "b", "flows": []}}, "both drained and"),
        ({"margin": 0.5}, "requirement: margin"),
    ],
)
def test_a_bad_requirement_is_bad_input(requirement, message):
    data = document(("flow1", 1, "abc", "abc")) | {"requirement": requirement}
    with pytest.raises(InputError, match=message):
        ezsegway.scenario_from_dict(data)
