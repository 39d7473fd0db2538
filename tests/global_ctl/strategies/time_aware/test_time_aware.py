from dataclasses import replace

import pytest

import ezsegway
from ezsegway import Conditions, InputError, Options
from global_ctl.strategies.time_aware import kernels
from tests.support import ROOT, document, scenario

PAPERS = ROOT / "examples" / "papers"
SWAP = ezsegway.load_scenario(PAPERS / "time-aware-swap.json")
OVERLAP = ezsegway.load_scenario(PAPERS / "time-aware-overlap.json")


def run(update, conditions=None, **settings):
    options = Options(settings={name: str(x) for name, x in settings.items()}, time_limit_s=250)
    return ezsegway.simulate(update, "time-aware", options=options, conditions=conditions)


def figures(result):
    assert result.status == "done" and result.audit.overlap.links == 0
    return result.plan.notes["steps"], result.plan.notes["required_ms"]


@pytest.mark.parametrize(
    ("kernel", "wanted"),
    [("levels", (3, 9)), ("exact", (3, 9)), ("relaxed", (3, 9)), ("swan", (2, 22))],
)
def test_table_iv(kernel, wanted):
    assert figures(run(SWAP, kernel=kernel)) == wanted


def test_one_level_or_two_steps_give_the_least_step_plan():
    assert figures(run(SWAP, levels=1)) == figures(run(SWAP, steps=2)) == (2, 22)


def test_the_exact_kernel_finds_what_a_single_level_cannot():
    assert figures(run(SWAP, kernel="exact", levels=1))[1] == 9


def test_uncertain_timing_costs_steps():
    unsure = replace(SWAP, sections={"timing": {"instruction_ms": [0, 1.5]}})
    assert figures(run(unsure, kernel="exact")) == (5, 22.5)


@pytest.mark.parametrize("seed", range(8))
def test_the_order_that_timing_promised_holds_when_timing_does_not(seed):
    assert figures(run(SWAP, Conditions(seed, jitter_ms=30, loss=0.3, stragglers=0.3))) == (3, 9)


def test_example_1_a_shorter_path_overlaps_unless_it_is_planned_away():
    assert ezsegway.simulate(OVERLAP).audit.overlap.peak_mbps == pytest.approx(6)
    assert figures(run(OVERLAP))[0] == 4


def test_example_1_reversed_takes_one_step_where_swan_takes_four():
    (flow,) = OVERLAP.flows
    back = replace(OVERLAP, flows=(replace(flow, old=flow.new, new=flow.old),))
    assert (figures(run(back))[0], figures(run(back, kernel="swan"))[0]) == (1, 4)


def test_switch_delays_can_make_equal_paths_overlap():
    update = scenario(("f", 6, "abde", "acde"))
    assert figures(run(update))[0] == 1
    assert figures(run(replace(update, sections={"timing": {"switch_ms": 0.1}})))[0] == 2


def test_overlap_on_a_full_link_cannot_be_avoided_and_is_refused():
    result = run(scenario(("f", 10, "abcd", "acd")))
    assert result.status == "refused" and "c->d would overflow with f" in result.reason
    assert result.refusal.details["links"] == [("c", "d")]


def test_flows_that_only_perfect_timing_could_swap_take_more_steps():
    # Each leaves its link at once and reaches the other's later, so timing alone allows one step.
    flows = ("f", 6, "abz", "acdz"), ("g", 6, "cdy", "caby")
    update = replace(scenario(*flows), sections={"timing": {"instruction_ms": [0, 0]}})
    assert figures(run(update, paths=0))[0] == 2


def test_on_a_timeout_the_safe_plan_in_hand_is_taken(monkeypatch):
    durations = kernels.Kernels.durations

    def out_of_time(self, kernel, steps, solver):
        solver.timed_out = True
        return durations(self, kernel, steps, solver)

    monkeypatch.setattr(kernels.Kernels, "durations", out_of_time)
    result = run(SWAP)
    assert figures(result) == (2, 22) and result.plan.notes["timed_out"]


def test_an_interval_that_ends_before_it_starts_is_bad_input():
    data = document(("f", 1, "ab", "ab")) | {"timing": {"instruction_ms": [2, 1]}}
    with pytest.raises(InputError, match="timing: instruction_ms: the least, 2, is above"):
        ezsegway.scenario_from_dict(data)
