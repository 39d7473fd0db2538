from dataclasses import replace

import pytest

import ezsegway
from global_ctl.strategies import load
from tests.support import ROOT, case, scenario

MIXING = ROOT / "examples" / "papers" / "two-phase-mixing.json"


def kinds(audit):
    return {violation.kind for violation in audit.violations}


def test_the_auditor_catches_segway_mixing_paths():
    result = ezsegway.simulate(ezsegway.load_scenario(MIXING))
    assert (result.status, result.audit.mixed_flows) == ("done", 1)
    assert kinds(ezsegway.audit(result.scenario, result.trace, per_packet=True)) == {"mixed-path"}


@pytest.mark.parametrize("strategy", ["two-phase", "incremental"])
def test_the_promise_is_audited(strategy, monkeypatch):
    mixing = ezsegway.load_scenario(MIXING)
    result = ezsegway.simulate(mixing, strategy)
    assert (result.status, result.audit.mixed_flows) == ("done", 0)
    by_segments = ezsegway.plan(mixing).plan
    module = "global_ctl.strategies." + strategy.replace("-", "_")
    monkeypatch.setattr(f"{module}.STRATEGY", replace(load(strategy), plan=lambda *_: by_segments))
    broken = ezsegway.simulate(mixing, strategy)
    assert (broken.status, kinds(broken.audit)) == ("unsafe", {"mixed-path"})


def test_new_rules_come_before_the_stamp_and_old_ones_go_after():
    trace = ezsegway.simulate(scenario(("f", 1, "abcd", "aefd")), "two-phase").trace
    times = {(x.switch, x.rule.tag, bool(x.rule.hops)): x.t_ms for x in trace if x.t_ms is not None}
    stamp = times.pop(("a", 0, True))
    assert max(times.pop((switch, 1, True)) for switch in "ef") < stamp
    assert times.keys() == {("b", 0, False), ("c", 0, False)}
    assert stamp < min(times.values())


def test_the_version_is_not_the_one_in_force():
    made = scenario(("f", 1, "abcd", "acbd"))
    (flow,) = made.flows
    tagged = replace(flow, old=(flow.old[0]._replace(tags=(0, 1, 1, 0)),))
    result = ezsegway.simulate(replace(made, flows=(tagged,)), "two-phase")
    assert result.status == "done"
    assert [move.new[0].tags for move in result.plan.moves] == [(0, 0, 0, 0)]


@pytest.mark.parametrize(("new", "status"), [("acd", "done"), ("acbd", "refused")])
def test_switches_without_tags_can_move_only_to_paths_that_are_apart(new, status):
    options = ezsegway.Options(max_tag=0)
    result = ezsegway.simulate(scenario(("f", 1, "abd", new)), "two-phase", options=options)
    assert result.status == status


def test_a_spread_flow_moves_path_by_path_if_it_must():
    blocked = scenario(
        ("spread", 20, {"abz": 0.5, "acz": 0.5}, {"adz": 0.5, "aez": 0.5}),
        ("other", 10, "aez", "abz"),
    )
    result = ezsegway.simulate(blocked, "two-phase")
    assert (result.status, result.audit.mixed_flows) == ("done", 0)
    assert [move.flow for move in result.plan.moves] == ["spread", "other", "spread"]


@pytest.mark.parametrize("name", ["segment-deadlock", "spare-path"])
def test_what_needs_a_path_that_is_neither_old_nor_new_is_refused(name):
    result = ezsegway.plan(case(name), "two-phase")
    assert result.status == "refused"
    assert len(result.refusal.details["flows"]) == 2
