"""Repair, with real agents on a virtual clock."""

from collections import Counter
from dataclasses import replace

import pytest

from global_ctl.service.repair import choice
from global_ctl.service.repair.damping import Damping
from global_ctl.service.repair.settings import RepairSettings
from global_ctl.service.storage.records import Request, at_rest
from protocol.rules import Features
from tests.ezsegway.simulator.test_faults import sample
from tests.simulation.faults import disagreements, run_with_repair
from tests.support import scenario


def network(*flows, spare=("abd", "acd", "aefd"), **keys):
    """From (id, volume, path[, more keys])."""
    return scenario(*((x[0], x[1], x[2], *x[2:]) for x in flows), spare=spare, delay=5, **keys)


TWO = network(("red", 6, "abd"), ("blue", 6, "acd"))
REVERT = RepairSettings(revert=True)


@pytest.fixture
def start(site):
    def make(update, repair=RepairSettings(), **keys):  # noqa: B008
        world = site(update, repair=repair, **keys)
        assert world.apply(Request(replace(update, flows=at_rest(update.flows)))).state == "done"
        return world

    return make


def after(world, ms=500):
    world.run(most_ms=ms)
    return {name: "+".join(paths) for name, paths in world.paths().items()}


def own_updates(world):
    return [x for x in world.controller.store.history(99) if x.cause]


def test_a_flow_takes_the_shortest_way_round_that_has_room(start):
    world = start(TWO)
    world.set_link("b", "d", False)
    assert after(world) == {"red": "aefd", "blue": "acd"}
    (update,) = own_updates(world)
    assert (update.name, update.state, update.cause) == ("repair", "done", "link b-d is down")
    assert {change.rule.flow for change in world.trace} == {"red"}
    world.set_link("b", "d", True)
    assert after(world, 20_000)["red"] == "aefd"
    world.assert_safe(TWO, finished=False)


def test_without_the_setting_nothing_moves(start):
    world = start(TWO, None)
    world.set_link("b", "d", False)
    assert (after(world, 20_000)["red"], world.trace) == ("abd", [])


def test_a_link_that_no_flow_uses_needs_no_repair(start):
    world = start(TWO)
    world.set_link("e", "f", False)
    after(world)
    assert (own_updates(world), world.trace) == ([], [])


def test_a_silent_link_is_repaired(start):
    world = start(TWO, hellos=True)
    world.dead.add(("b", "d"))
    assert after(world, 2000)["red"] == "aefd"
    assert own_updates(world)[0].cause == "link b-d carries no messages between its agents"


def test_flows_leave_a_dead_switch_without_waiting_out_its_pings(start):
    world = start(network(("red", 6, "abd"), ("local", 1, "ab")))
    world.kill_switch("b")
    assert after(world) == {"red": "acd", "local": "ab"}
    (update,) = own_updates(world)
    assert (update.cause, update.notes) == (
        "switch b is down",
        {"unsaved": {"local": "no path is left"}},
    )
    world.revive_switch("b")
    after(world, 3000)
    assert (world.controller.unsaved, disagreements(world)) == ({}, ())


def test_a_live_switch_whose_links_are_all_down_is_not_taken_for_dead(start):
    world = start(TWO)
    for other in "ad":
        world.set_link("b", other, False)
    assert after(world, 900)["red"] == "aefd"
    assert (world.controller.view.peers.absent, world.tables["b"].rules) == (set(), {})


def test_a_stopped_agent_moves_nothing_and_its_switch_is_no_way_round(start):
    world = start(network(("red", 1, "abd"), ("blue", 1, "acd")), hellos=True)
    world.crash_agent("c")
    assert (after(world, 10_000), world.trace) == ({"red": "abd", "blue": "acd"}, [])
    world.set_link("a", "b", False)
    assert after(world, 1000) == {"red": "aefd", "blue": "acd"}


def test_waypoints_are_kept(start):
    update = network(("red", 1, "abd", {"waypoints": ["b"]}), spare=["ad", "acb"])
    world = start(update)
    world.set_link("a", "b", False)
    assert after(world) == {"red": "acbd"}
    world.assert_safe(update, finished=False)


def test_only_the_broken_path_of_a_spread_flow_moves(start):
    world = start(network(("red", 12, {"abd": 0.5, "acd": 0.5})))
    world.set_link("a", "b", False)
    assert after(world) == {"red": "acd+aefd"}


def test_of_two_broken_paths_the_one_that_has_room_moves(start):
    world = start(network(("red", 8, {"abcd": 0.5, "abd": 0.5}), spare=["aed"], ae=5))
    world.set_link("a", "b", False)
    assert after(world)["red"] in ("abcd+aed", "abd+aed")
    assert world.controller.unsaved == {"red": "no path has room"}


def test_a_flow_without_room_is_named_once_and_saved_when_room_comes(start):
    world = start(network(("red", 6, "abd"), ("blue", 6, "acd"), spare=()))
    world.set_link("b", "d", False)
    assert after(world, 10_000)["red"] == "abd"
    assert world.controller.unsaved == {"red": "no path has room"}
    assert [(x.state, x.reason) for x in own_updates(world)] == [
        ("refused", "cannot save flow red: no path has room")
    ]
    assert world.apply(Request(scenario(("blue", 6, "acd", "")), partial=True)).state == "done"
    assert (after(world), world.controller.unsaved) == ({"red": "acd"}, {})


def test_another_flow_is_moved_to_make_room(start):
    update = network(("red", 8, "abd"), ("blue", 4, "acd"), ef=5)
    world = start(update)
    world.set_link("a", "b", False)
    assert after(world) == {"red": "acd", "blue": "aefd"}
    world.assert_safe(update, finished=False)


def test_a_full_table_is_gone_round(start):
    world = start(network(("red", 1, "abd")), c=Features(table_size=0))
    world.set_link("a", "b", False)
    assert after(world) == {"red": "aefd"}


def test_a_flow_that_cannot_be_planned_does_not_hold_up_the_others(start):
    flows = ("fw", 2, "abcd", {"waypoints": ["b"]}), ("x", 1, "ab"), ("y", 1, "ab")
    world = start(network(*flows, spare=["acbd"]), a=Features(max_tag=0))
    world.set_link("a", "b", False)
    assert after(world) == {"fw": "abcd", "x": "acb", "y": "acb"}
    assert "no tags" in world.controller.unsaved["fw"]


def test_a_switch_that_keeps_rejecting_rules_is_tried_ever_less_often(start):
    world = start(network(("red", 1, "abd"), spare=["acd"]))
    world.tables["c"].features = Features(table_size=0)
    world.set_link("a", "b", False)
    after(world, 60_000)
    assert 3 <= len(own_updates(world)) <= 8
    world.tables["c"].features = Features()
    assert after(world, 61_000) == {"red": "acd"}


@pytest.mark.parametrize("crash", [False, True])
def test_a_running_update_gives_way_and_then_finishes(start, crash):
    flows = ("red", 9, "abd", "acd"), ("blue", 9, "acd", "abd"), ("grey", 5, "aed", "aed")
    update = scenario(*flows, spare=["afd"], delay=10)
    world = start(update)
    number = world.begin(update, world.split)
    world.set_link("e", "d", False)
    if crash:
        world.run(lambda: len(world.controller.queue) == 2)
        world.crash_controller()
        world.start_controller()
    world.run(lambda: own_updates(world) and own_updates(world)[0].state == "done")
    assert world.controller.update(number).state == "running"
    world.run(lambda: world.controller.active and world.controller.active.prepared)
    world.reconnect("a")
    assert world.wait(number).state == "done"
    assert after(world) == {"red": "acd", "blue": "abd", "grey": "afd"}
    world.assert_safe(update, finished=False)


def test_a_flow_that_an_update_has_just_sent_to_a_switch_that_dies_is_saved(start):
    update = scenario(("red", 6, "abd", "aefd"), spare=["acd"], delay=10)
    world = start(update)
    number = world.begin(update, lambda: world.tables["a"].rules["red", 0].hops[0].to == "e")
    world.kill_switch("e")
    assert world.wait(number).state == "halted"
    assert (after(world)["red"] in ("abd", "acd"), world.controller.view.withdrawn) == (True, ())
    world.revive_switch("e")
    after(world, 3000)
    assert disagreements(world) == ()


def test_a_second_failure_on_the_way_round_is_repaired_at_once(start):
    world = start(network(("red", 1, "abd")))
    world.set_link("a", "b", False)
    world.run(lambda: world.tables["c"].rules)
    world.set_link("c", "d", False)
    assert after(world) == {"red": "aefd"}


def test_flows_return_after_the_hold_also_across_a_restart(start):
    world = start(TWO, REVERT)
    world.set_link("b", "d", False)
    after(world)
    world.crash_controller()
    world.start_controller()
    after(world)
    world.set_link("b", "d", True)
    assert [after(world, ms)["red"] for ms in (1000, 2000)] == ["aefd", "abd"]
    assert [x.name for x in own_updates(world)] == ["repair", "return"]
    assert world.controller.store.homes() == ()
    world.assert_safe(TWO)


def test_a_flow_that_an_operator_has_moved_since_does_not_return(start):
    world = start(network(("red", 1, "abd")), REVERT)
    world.set_link("b", "d", False)
    after(world)
    assert world.apply(Request(scenario(("red", 1, "acd", "aefd")), partial=True)).state == "done"
    world.set_link("b", "d", True)
    assert after(world, 10_000) == {"red": "aefd"}


@pytest.mark.parametrize(("hold_s", "moves"), [(2, 1), (0, 20)], ids=["damped", "control"])
def test_a_flapping_link_moves_a_flow_once(start, hold_s, moves):
    world = start(TWO, REVERT.changed(hold_s=hold_s))
    for up in (False, True) * 10:
        world.set_link("b", "d", up)
        after(world, 1500)
    assert len(own_updates(world)) == moves
    assert after(world, 125_000)["red"] == "abd"


@pytest.mark.parametrize(("spare", "path"), [(["acd", "aefd"], "aefd"), (["acd"], "acd")])
def test_a_link_on_hold_is_a_last_resort(start, spare, path):
    world = start(network(("red", 1, "abd"), spare=spare))
    for link, up in (("ac", False), ("ac", True), ("ab", False)):
        world.set_link(*link, up)
        world.run(lambda: world.controller.view.unsettled)
        world.settle()
    assert after(world) == {"red": path}


def test_the_hold_doubles_up_to_its_limit_and_is_forgotten():
    damping, holds, now = Damping(2, 10), [], 0
    for up_for in (1, 1, 1, 1, 21, 1):
        damping.observe(frozenset({("a", "b")}), now)
        damping.observe(frozenset(), now + 1)
        holds.append(damping.deadline - now - 1)
        now += 1 + up_for
    assert holds == [2, 4, 8, 10, 10, 2]


@pytest.mark.timeout(7200)
def test_under_seeded_faults_every_flow_is_safe_and_is_saved_or_named(tmp_path, full):
    outcomes = Counter()
    # In 7502, one path of a flow can be saved, and shares a rule with one that cannot.
    for seed in range(10_000) if full else (*range(30), 7502):
        run = run_with_repair(sample(seed), seed, path := tmp_path / "db")
        path.unlink()
        assert (run.violations, run.neglected, run.disagreements) == ((), (), ()), (
            seed,
            run.faults,
        )
        assert all(x.state == "done" or (x.state.ended and x.reason) for x in run.updates), seed
        outcomes.update({(x.name, x.state.value) for x in run.updates if x.cause})
    print(sorted(outcomes.items()))
    assert outcomes["repair", "done"] > (2000 if full else 6) and outcomes["return", "done"]


def test_a_repair_that_does_nothing_is_caught(tmp_path, monkeypatch):
    monkeypatch.setattr(choice, "way_round", lambda *_: ([], {}))
    assert any(run_with_repair(sample(n), n, tmp_path / f"{n}.db").neglected for n in range(10))
