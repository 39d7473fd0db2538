from dataclasses import replace
from itertools import pairwise

import pytest

import ezsegway
from ezsegway.auditor import link_loads
from ezsegway.report.causes import from_messages, from_trace
from ezsegway.report.wire import Wire
from tests.support import FINISHING_CASES, case, scenario

# f needs link x-y, which g leaves only once its long new path is ready.
WAITING = (("f", 6, "axbz", "axyz"), ("g", 6, "pxyq", "prsq"))
ROUGH = ezsegway.Conditions(1, jitter_ms=8, loss=0.3, rule_ms=0.5, stragglers=0.3)


def waiting(**keys):
    update = scenario(*WAITING, delay=lambda a, b: {"rs": 10, "bx": 3}.get(a + b, 1), **keys)
    return replace(update, network=replace(update.network, controller_at="x"))


def observed(result):
    return from_messages(Wire(result.run), result.update_ms)


def inferred(result):
    loads = link_loads(result.scenario, result.trace)
    return from_trace(result.scenario, result.trace, loads, result.update_ms)


def assert_unbroken(steps, end_ms):
    ends = [0, *(step.end_ms for step in steps)]
    assert [*(step.start_ms for step in steps), end_ms] == pytest.approx(ends, abs=1e-5)
    assert all(step.start_ms <= step.end_ms for step in steps)


def test_a_wait_for_capacity_is_traced_to_the_flow_that_was_in_the_way():
    steps = observed(ezsegway.simulate(waiting()))
    assert [(x.kind, "".join(x.route), x.flow) for x in steps[1:-1]] == [
        ("good-to-move", "srp", "g"),
        ("removing", "px", "g"),
        ("capacity", "x", "f"),
        ("removing", "xb", "f"),
    ]
    assert steps[3].text == "Link x → y had no room for flow f until flow g moved traffic off it."
    assert steps[2].text.startswith("p turns flow g off its old path")


def test_with_room_on_the_link_there_is_no_such_wait():
    assert "capacity" not in [step.kind for step in observed(ezsegway.simulate(waiting(xy=12)))]


def test_a_trace_alone_shows_the_same_wait():
    result = ezsegway.simulate(waiting())
    waits = [[x for x in how(result) if x.kind == "capacity"] for how in (observed, inferred)]
    assert waits[0] == waits[1] != []
    assert "unexplained" not in [step.kind for step in inferred(result)]


def test_a_trace_alone_admits_what_it_cannot_explain():
    result = ezsegway.simulate(waiting(), conditions=ezsegway.Conditions(rule_ms=50))
    assert "unexplained" in [step.kind for step in inferred(result)]
    assert min(x.end_ms - x.start_ms for x in observed(result) if x.kind == "rules") == 50


def test_a_lost_datagram_is_named():
    result = ezsegway.simulate(waiting(), conditions=ezsegway.Conditions(loss=0.7))
    lost = {(x.sent_ms, x.sender) for x in result.run.transits if x.arrived_ms is None}
    retries = {(x.start_ms, x.route[0]) for x in observed(result) if x.kind == "retry"}
    assert retries and retries <= lost


@pytest.mark.parametrize("name", FINISHING_CASES)
def test_in_calm_conditions_the_chain_is_made_of_link_delays(name):
    result = ezsegway.simulate(case(name))
    network = result.scenario.network
    delay = {
        **network.delay,
        **{arc: ms for s, ms in network.control_delay.items() for arc in (("", s), (s, ""))},
    }
    steps = observed(result)
    assert sum(delay[arc] for x in steps for arc in pairwise(x.route)) == result.update_ms
    assert all(a.route[-1] == b.route[0] for a, b in pairwise(steps))
    held_up = result.update_ms > result.floor_ms
    assert not held_up or {"capacity", "order"} & {step.kind for step in steps}


@pytest.mark.parametrize("strategy", ezsegway.STRATEGIES)
@pytest.mark.parametrize("conditions", [ezsegway.Conditions(), ROUGH], ids=["calm", "rough"])
def test_the_chain_runs_unbroken_from_start_to_end(strategy, conditions):
    updates = [waiting(), *map(case, ["splittable-deadlock", "inloop-double", "order-matters"])]
    results = [ezsegway.simulate(x, strategy, conditions=conditions) for x in updates]
    finished = [result for result in results if result.update_ms]
    assert finished
    for result in finished:
        assert_unbroken(observed(result), result.update_ms)
        assert_unbroken(inferred(result), result.update_ms)


def test_links_without_delay():
    update = scenario(*WAITING, delay=0)
    result = ezsegway.simulate(update, conditions=ezsegway.Conditions(rule_ms=1))
    assert_unbroken(observed(result), result.update_ms)
    assert_unbroken(inferred(result), result.update_ms)


@pytest.mark.parametrize("strategy", ["segway", "centralized", "paper"])
def test_the_chain_runs_unbroken_through_the_waits_that_hazards_bring(strategy):
    hazards = ezsegway.Conditions(out_of_band=True, late_ms=20)
    result = ezsegway.simulate(waiting(), strategy, conditions=hazards)
    assert_unbroken(observed(result), result.update_ms)
    assert not [x for x in observed(result) if "deadlock" in x.text]


def test_a_central_controller_is_seen_to_wait_for_capacity():
    steps = observed(ezsegway.simulate(waiting(), "centralized"))
    turns = [(x.kind, "".join(x.route)) for x in steps if x.kind in ("command", "capacity")]
    assert turns[:4] == [("command", "s"), ("command", "p"), ("capacity", ""), ("command", "x")]


def test_the_published_scheme_is_seen_to_wait_out_its_deadlock_timeout():
    steps = observed(ezsegway.simulate(case("splittable-deadlock"), "paper"))
    assert [x.end_ms - x.start_ms for x in steps if x.kind == "pause"] == [150]
