"""The controller with real agents, on a virtual clock."""

import gc
import sys
from dataclasses import replace

import pytest

from ezsegway import Conditions, InputError, Options, audit, plan
from global_ctl.model import make_routes
from global_ctl.service.state.recovery import recover, tables_of
from global_ctl.service.storage.records import Request
from global_ctl.strategies import NAMES
from protocol.rules import WHOLE, Features
from tests.global_ctl.service.sites import AROUND, MOVE, SWAP
from tests.simulation.faults import disagreements
from tests.simulation.service import ServiceSimulation
from tests.support import case, scenario


@pytest.mark.parametrize("strategy", NAMES)
def test_every_strategy_applies(site, strategy):
    update = case("order-matters")
    world = site(update)
    ended = world.apply(Request(update, strategy))
    assert (ended.state, ended.attempts) == ("done", 1)
    assert [f.old[0].path for f in world.controller.view.flows] == [
        f.new[0].path for f in update.flows
    ]
    assert disagreements(world) == ()
    assert ended.notes.keys() == plan(update, strategy).plan.notes.keys()


def test_queued_updates_each_meet_what_the_one_before_left(site):
    world = site(MOVE)
    back = scenario(("red", 6, "acd", "abd"), delay=10)
    numbers = [world.controller.submit(Request(each)) for each in (MOVE, MOVE, back)]
    assert [world.wait(number).state for number in numbers] == ["done", "refused", "done"]
    world.assert_safe(scenario(("red", 6, "abd", "abd"), spare=["acd", "aed"], delay=10))


def test_the_next_update_waits_for_the_last_packets_of_this_one(site):
    def path(old, new):
        slow = lambda a, b: 200 if a + b == "bm" else 1  # noqa: E731
        return scenario(("f", 1, old, new), spare=["abmz", "am", "az"], delay=slow)

    world = site(path("abmz", "amz"))
    for each in (path("abmz", "amz"), path("amz", "az")):
        assert world.apply(Request(each)).state == "done"
    world.assert_safe(path("abmz", "az"))


def test_a_target_must_list_every_flow_unless_forced(site):
    world = site(SWAP)
    only_red = scenario(("red", 9, "abd", "acd"), delay=10)
    assert "flow blue is in force, but the target" in world.apply(Request(only_red)).reason
    assert world.apply(Request(only_red, force=True)).state == "done"
    assert world.paths() == {"red": ["acd"]}


@pytest.mark.parametrize(
    ("flow", "reason"),
    [
        (("red", 6, "ab", "ab"), "other ends or another match"),
        (("red", 6, "abd", "abd", {"match": {"udp_dst": 1}}), "other ends or another match"),
        (("red", 6, "acd", "acd", {"waypoints": ["c"]}), "does not yet pass its new waypoints"),
        (("red", 11, "acd", "acd"), "the target is overloaded"),
    ],
)
def test_force_does_not_make_an_impossible_target_possible(site, flow, reason):
    world = site(MOVE)
    ended = world.apply(Request(scenario(flow), force=True))
    assert (ended.state, reason in ended.reason, world.trace) == ("refused", True, [])


def test_asking_twice_queues_once(site):
    controller = site(MOVE).controller
    assert len({controller.submit(Request(MOVE), token="t") for _ in "ab"}) == 1
    assert len({controller.roll_back(None, Request(MOVE), token="u") for _ in "ab"}) == 1
    assert len(controller.queue) == 2


def test_an_abort_in_mid_split_is_reconstructed_and_can_be_rolled_back(site):
    world = site(SWAP)
    number = world.begin(SWAP, world.split)
    world.controller.abort(number, "ann")
    world.settle()
    assert world.controller.update(number).reason == "aborted by ann"
    assert ["abd", "acd"] in world.paths().values()
    world.assert_safe(SWAP, finished=False)
    assert world.wait(world.controller.roll_back(None, Request(SWAP))).state == "done"
    world.assert_safe(replace(SWAP, flows=tuple(replace(f, new=f.old) for f in SWAP.flows)))


def test_rolling_back_a_running_update_aborts_it(site):
    world = site(SWAP)
    number = world.begin(SWAP, world.split)
    assert world.wait(world.controller.roll_back(None, Request(SWAP))).state == "done"
    assert world.controller.update(number).state == "aborted"
    assert world.paths() == {"red": ["abd"], "blue": ["acd"]}


def test_agents_finish_without_the_controller_which_then_catches_up(site):
    world = site(SWAP)
    number = world.begin(SWAP, world.split)
    world.run(most_ms=20)
    world.crash_controller()
    world.run(most_ms=5_000)
    assert audit(SWAP, world.start + world.trace).violations == ()
    changes = len(world.trace)
    world.start_controller()
    assert (world.wait(number).state, len(world.trace)) == ("done", changes)


def test_an_agent_that_restarts_changes_no_rule(site):
    spread = scenario(("red", 6, {"abd": 0.3, "acd": 0.7}, "abd"))
    world = site(spread)
    world.crash_agent("a")
    world.start_agent("a")
    world.run(most_ms=3_000)
    assert (world.trace, world.controller.view.reconciliations) == ([], 2)
    assert world.apply(Request(spread)).attempts == 1
    world.assert_safe(spread)


def test_a_cut_on_the_target_halts_and_a_target_around_it_applies(site):
    world = site(MOVE)
    number = world.begin(MOVE, lambda: world.tables["c"].rules)
    world.set_link("a", "c", False)
    ended = world.wait(number)
    assert (ended.state, ended.reason) == ("halted", "link a-c is down, and flow red needs it")
    assert not world.tables["c"].rules
    assert world.apply(Request(AROUND)).state == "done"
    world.assert_safe(AROUND)


def test_a_cut_on_the_old_path_does_not_keep_the_update_from_its_end(site):
    world = site(MOVE)
    number = world.begin(MOVE, lambda: world.tables["c"].rules)
    world.set_link("a", "b", False)
    assert world.wait(number).state == "done"
    world.assert_safe(MOVE)


def test_flows_leave_a_dead_switch(site):
    update = scenario(("red", 6, "abcd", "aed"), delay=10)
    world = site(update)
    world.kill_switch("b")
    assert world.apply(Request(update)).state == "done"
    assert [name for name, table in world.tables.items() if table.rules] == ["a", "e"]


def test_a_silent_agent_blocks_until_the_operator_vouches_that_it_is_dead(site):
    world = site(MOVE)
    number = world.begin(MOVE, lambda: world.controller.active and world.controller.active.prepared)
    world.crash_agent("c")
    ended = world.wait(number)
    assert (ended.state, "the agent of c" in ended.reason) == ("halted", True)
    assert world.apply(Request(AROUND)).state == "refused"
    assert world.apply(Request(AROUND, without=("c",))).state == "done"
    world.start_agent("c")
    world.run(most_ms=3_000)
    world.assert_safe(AROUND)


def test_an_absent_agents_stale_rules_go_when_it_returns(site):
    world = site(MOVE)
    world.crash_agent("b")
    world.run(most_ms=10_000)
    assert world.apply(Request(MOVE)).state == "done"
    assert world.tables["b"].rules
    world.start_agent("b")
    world.run(most_ms=3_000)
    world.assert_safe(MOVE)


def test_a_flow_is_withdrawn_only_once_its_first_switch_can_stop_it(site):
    withdrawal = scenario(("red", 6, "abd", ""), delay=10)
    world = site(withdrawal)
    world.crash_agent("a")
    world.run(most_ms=10_000)
    update = world.apply(Request(withdrawal))
    assert (update.state, world.trace) == ("refused", [])
    assert update.reason == "the agent of a does not answer, and flow red needs it"
    assert world.apply(Request(withdrawal, without=("a",))).state == "done"


def test_a_flow_is_not_restored_into_room_that_a_broken_one_still_takes():
    """Red has moved onto c-d, which blue was leaving. The wiped switch b held a rule of each."""
    update = scenario(("blue", 6, "bcd", "bd"), ("red", 6, "aed", "acd"), spare=["ab"])
    blue, red = update.flows
    red = replace(red, new=make_routes(red.volume, {tuple("acd"): 0.9, tuple("abd"): 0.1}))
    held = {switch: tables_of([blue, replace(red, old=red.new)]).rules(switch) for switch in "acde"}
    found = recover(update.network, (blue, red), held | {"b": ()}, WHOLE)
    assert (found.restored, found.withdrawn) == ((), ("blue", "red"))


def test_a_switch_that_lost_its_rules_gets_them_back(site):
    world = site(MOVE)
    before = dict(world.tables["b"].rules)
    world.kill_switch("b")
    world.revive_switch("b")
    world.run(most_ms=3_000)
    assert world.tables["b"].rules == before


def test_a_table_that_fills_halts_the_update_with_that_reason(site):
    world = site(MOVE)
    world.tables["c"].features = Features(table_size=0)
    ended = world.apply(Request(MOVE))
    assert (ended.state, ended.reason) == ("halted", "c: the table is full (after 3 attempts)")
    assert world.apply(Request(AROUND)).state == "done"
    world.assert_safe(AROUND)


@pytest.mark.parametrize(
    ("update", "features", "reason"),
    [
        (MOVE, {"c": Features(table_size=0)}, "c would need 1 rules, and holds 0"),
        (SWAP, {"a": Features(weight_steps=1)}, "no safe order"),
        (SWAP, {"a": Features(weight_steps=4)}, "no safe order"),
        (SWAP, {"a": Features(max_groups=0)}, "no safe order"),
        (case("waypoint"), {"fw": Features(max_tag=0)}, "no tags"),
        (scenario(("f", 1, "ab", {"ab": 0.5, "acb": 0.5})), {"a": Features(1)}, "split rules"),
    ],
)
def test_a_plan_keeps_within_what_the_switches_report(site, update, features, reason):
    world = site(update, **features)
    ended = world.apply(Request(update))
    assert (ended.state, world.trace) == ("refused", [])
    assert reason in ended.reason


def test_splits_come_in_the_steps_that_a_switch_has(site):
    world = site(SWAP, a=Features(weight_steps=16))
    assert world.apply(Request(SWAP)).state == "done"
    splits = [change.rule.hops for change in world.trace if len(change.rule.hops) > 1]
    assert splits
    assert all(16 * one.weight % (one.weight + other.weight) == 0 for one, other in splits)


def test_options_reach_the_planner(site):
    assert site(SWAP).apply(Request(SWAP, options=Options(split=False))).state == "refused"


def test_a_real_switch_needs_a_match(site):
    world = site(MOVE)
    world.controller.view.peers["c"].needs_matches = True
    assert "flow red has no match" in world.apply(Request(MOVE)).reason


def test_a_lost_store_deletes_nothing_and_a_forced_target_takes_the_rules_over(site, tmp_path):
    world = site(MOVE)
    world.crash_controller()
    (tmp_path / "store.db").unlink()
    world.start_controller()
    assert "of which this store knows nothing" in world.apply(Request(MOVE)).reason
    assert world.trace == []
    assert world.apply(Request(MOVE, force=True)).state == "done"
    world.assert_safe(MOVE)


def test_a_store_must_fit_the_network(site, tmp_path):
    site(MOVE).crash_controller()
    with pytest.raises(InputError, match="no link a-b, which flow red uses"):
        ServiceSimulation(
            scenario(("f", 1, "ad", "ad")).network, tmp_path / "store.db", Conditions()
        )


@pytest.mark.timeout(1800)
def test_successive_applies_leave_no_growth(site, full):
    """Each round has a tagged move, splits, and a flow with a new name and match."""

    def target(n):
        via, red, blue = ("abcd", "abd", "acd") if n % 2 else ("acbd", "acd", "abd")
        match = {"match": {"udp_dst": n}}
        flows = ("red", 6, "", red), ("blue", 6, "", blue), (f"new{n}", 0, "", "abd", match)
        return scenario(("fw", 0, "", via, {"waypoints": ["b"]}), *flows, spare=["bc"], bc=0)

    def apply(rounds):
        tags, rules = set(), set()
        for n in rounds:
            assert world.apply(Request(target(n), force=True)).state == "done"
            tags |= {change.rule.tag for change in world.trace}
            rules.add(sum(len(table.rules) for table in world.tables.values()))
            assert not world.split()
            world.trace.clear()
        world.run(most_ms=2_000)
        gc.collect()
        sys._clear_type_cache()
        return tags, rules, sys.getallocatedblocks()

    world, rounds = site(target(0), ":memory:"), 1000 if full else 100
    first, last = apply(range(1, 21)), apply(range(21, 21 + rounds))
    assert first[:2] == last[:2] == ({0, 1}, {9})
    # sqlite3 keeps up to 200 references to dead cursors, so that many blocks come and go.
    assert last[2] - first[2] < 250, f"{last[2] - first[2]} more blocks after {rounds} rounds"
