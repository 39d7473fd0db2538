"""A policy's own entries, through the service on a virtual clock."""

from dataclasses import replace
from random import Random

import pytest

from ezsegway import Conditions, Options, plan, scenario_from_dict
from global_ctl.service import planning
from global_ctl.service.storage.records import Request
from protocol.rules import Features
from tests.simulation.policies import INGRESS, PolicySite, change, random_ingress, random_policy
from tests.simulation.service import ServiceSimulation
from tests.support import document


def incremental(target, force=False, **settings):
    given = {name: str(value) for name, value in settings.items()}
    return Request(target, "incremental", Options(settings=given), force)


def by_dscp(*hops):
    """From a to d, each class of traffic by its own middle switch."""
    first = [{"switch": "a", "match": {"ip_dscp": n}, "to": to} for n, to in enumerate(hops)]
    return first + [{"switch": x, "to": "d"} for x in "bcd"]


def classes(*volumes):
    return [
        {"id": f"class{n}", "switch": "a", "match": {"ip_dscp": n}, "volume_mbps": volume}
        for n, volume in enumerate(volumes)
    ]


def with_flow(scenario, volume, old, new, match="ip_dscp=60"):
    flow = {"id": "f", "volume_mbps": volume, "old": [*old], "new": [*new], "match": match}
    data = document(spare=["abcdac", "bd"], delay=5) | {"flows": [flow], **scenario.sections}
    return scenario_from_dict(data)


def flow_alone(volume, old, new, match="ip_dscp=60"):
    return with_flow(replace(change([], []), sections={}), volume, old, new, match)


@pytest.fixture
def site(tmp_path):
    made = []

    def make(scenario, conditions=None, **features):
        store = tmp_path / f"{len(made)}.db"
        made.append(PolicySite(scenario.network, store, conditions, features))
        made[-1].install(scenario)
        return made[-1]

    yield make
    for each in made:
        each.crash_controller()


def break_something(world, random):
    name, kind = random.choice("abcd"), random.randrange(4)
    if kind == 0:
        world.crash_controller()
        world.after(random.choice((5, 300)), world.start_controller)
    elif kind == 1:
        world.crash_agent(name)
        world.after(random.choice((5, 300, 9000)), world.start_agent, name)
    else:
        (world.reconnect if kind == 2 else world.refuse_next_rule)(name)


def test_through_faults_each_packet_meets_one_policy_and_the_cap_holds(site, full):
    interrupted = 0
    for seed in range(1000 if full else 25):
        random = Random(seed)
        ingress, old, new = random_ingress(random), random_policy(random), random_policy(random)
        target = change(old, new, ingress)
        least = plan(target, "incremental").plan.notes["overhead_percent"]
        world = site(target, Conditions(seed=seed, jitter_ms=5))
        world.allow((ingress, old))
        world.allow((ingress, old), (ingress, new))
        before = world.counts()
        number = world.controller.submit(incremental(target, cap=least + 0.01, linger_ms=20))
        for _ in range(random.randrange(3)):
            world.after(random.uniform(0, 500), break_something, world, random)
        world.run(most_ms=501)
        update = world.wait(number)
        assert update.state == "done", (seed, update.reason)
        interrupted += update.attempts > 1
        world.allow((ingress, new))
        base = before | world.counts()
        assert all(n <= base[s] * (1 + (least + 0.01) / 100) for s, n in world.peaks.items()), seed
        world.crash_controller()
    assert interrupted > 5


def test_an_update_that_is_cut_short_at_any_step_can_finish_within_its_cap(site, full):
    # For these two, planning afresh before the first round takes one entry more.
    for seed in range(150) if full else (7, 28):
        random = Random(seed)
        ingress, old, new = random_ingress(random), random_policy(random), random_policy(random)
        target = change(old, new, ingress)
        least = plan(target, "incremental").plan.notes["overhead_percent"]
        world = site(target)
        number = world.controller.submit(incremental(target, cap=least + 0.01, linger_ms=0))
        while world.controller.queue and world.controller.update(number).attempts < 20:
            world.run(
                lambda w=world: (
                    not w.controller.queue or getattr(w.controller.active, "stored_steps", 0)
                )
            )
            world.crash_controller()
            world.start_controller()
            world.run(lambda w=world: not w.controller.queue or w.controller.active)
        assert world.wait(number).state == "done", seed
        world.crash_controller()


def test_any_policy_can_follow_one_that_was_aborted_half_way(site, full):
    unfinished = 0
    for seed in range(500 if full else 15):
        random = Random(seed)
        policies = [(random_ingress(random), random_policy(random)) for _ in range(3)]
        first, second, third = (change(policies[0][1], x, ingress) for ingress, x in policies)
        world = site(first)
        world.allow(*policies)
        for target in (second, third, second)[: random.randint(1, 3)]:
            number = world.controller.submit(incremental(target, linger_ms=0))
            world.run(lambda w=world: not w.controller.queue, random.uniform(10, 300))
            if not world.controller.queue:
                break
            world.controller.abort(number)
            world.settle()
            unfinished += any("unfinished" in x for x in world.controller.view.warnings)
        goal = random.choice(policies)
        assert world.apply(incremental(change([], goal[1], goal[0]), force=True)).state == "done"
        world.allow(goal)
        fresh = site(change(goal[1], [], goal[0]))
        assert (world.counts(), world.controller.view.warnings) == (fresh.counts(), []), seed
        world.crash_controller()
        fresh.crash_controller()
    assert unfinished > 5


def test_the_reference_sees_a_switch_that_changes_alone(site):
    random = Random(1)
    old, new = random_policy(random), random_policy(random)
    world, other = site(change(old, new)), site(change(new, old))
    world.entries["a"] = other.entries["a"]
    with pytest.raises(AssertionError):
        world.allow((INGRESS, old), (INGRESS, new))


def test_rollback_restores_the_policy_and_a_forced_target_without_one_withdraws_it(site):
    random = Random(2)
    old, new = random_policy(random), random_policy(random)
    target = change(old, new)
    world = site(target)
    world.allow((INGRESS, old), (INGRESS, new))
    update = world.apply(Request(target))
    assert (update.state, update.notes["rounds"]) == ("done", 1)
    world.allow((INGRESS, new))
    assert world.apply(Request(target)).reason.startswith("stale: the old policy is not the one")
    world.allow((INGRESS, old), (INGRESS, new))
    assert world.wait(world.controller.roll_back(update.number, Request(target))).state == "done"
    world.allow((INGRESS, old))
    world.allow((INGRESS, old), ([], []))
    assert world.apply(Request(replace(target, flows=(), sections={}), force=True)).state == "done"
    assert (world.counts().total(), world.controller.store.policy()) == (0, None)
    assert "first apply the old one" in world.apply(Request(target)).reason


def test_a_dry_run_withdraws_the_policy_as_the_forced_update_would(site):
    world = site(change(by_dscp("b"), by_dscp("b"), classes(6)))
    in_its_place = Request(flow_alone(9, "", "abd"), force=True)
    moves = planning.dry_run(in_its_place, world.controller.view.state()).plan.moves
    assert [(bool(move.old), bool(move.new)) for move in moves] == [(True, False), (False, True)]
    assert (world.apply(in_its_place).state, world.counts().total()) == ("done", 0)


def test_a_slice_waits_until_another_has_left_its_link_and_entries_until_it_is_late(site):
    target = change(by_dscp("b", "c"), by_dscp("c", "d"), classes(6, 6))
    world = site(target)
    world.history.clear()
    assert world.apply(incremental(target, rounds=1)).state == "done"
    turned = {entry.to: t for t, _, entry in world.history if entry and not entry.tag}
    first_deletion = min(t for t, _, entry in world.history if not entry)
    assert turned["c"] > turned["d"] + 10
    assert first_deletion > turned["c"] + 1010


def test_flows_move_beside_a_policy_and_within_the_room_that_it_leaves(site):
    at_rest = change(by_dscp("b"), by_dscp("b"), classes(6))
    world = site(at_rest)
    held = {switch: dict(table) for switch, table in world.entries.items()}
    assert "a->b has capacity 4 Mbps" in world.apply(Request(flow_alone(5, "", "abd"))).reason
    overlapping = world.apply(Request(flow_alone(1, "", "bacd", "ip")))
    assert "passes a, where its match overlaps ingress class0" in overlapping.reason
    assert world.apply(Request(flow_alone(9, "", "dba"))).state == "done"
    assert world.apply(Request(flow_alone(9, "dba", ""))).state == "done"
    assert world.apply(Request(with_flow(at_rest, 5, "", "acd"))).state == "done"
    assert world.entries == held

    world.history.clear()
    both = with_flow(change(by_dscp("b"), by_dscp("c"), classes(6)), 5, "acd", "ad")
    assert world.apply(incremental(both, rounds=1)).state == "done"
    left = max(x.t_ms for x in world.trace if x.switch == "a")
    (turned,) = (t for t, _, entry in world.history if entry and not entry.tag)
    assert turned > left + 10
    assert [flow.old[0].path for flow in world.controller.view.flows] == [("a", "d")]
    assert "a->c has capacity 4 Mbps" in world.apply(Request(flow_alone(5, "ad", "acd"))).reason


def test_a_policy_keeps_within_the_tables_and_off_a_failed_link(site):
    target = change(by_dscp("b"), by_dscp("c"), classes(6))
    world = site(target, d=Features(table_size=1))
    assert "d needs 2 rules and may hold 1" in world.apply(Request(target)).reason
    world = site(target)
    world.set_link("a", "c", False)
    world.run(most_ms=100)
    assert "link a-c is down" in world.apply(Request(target)).reason
    world.set_link("a", "c", True)
    world.set_link("a", "b", False)
    world.run(most_ms=100)
    assert world.controller.view.warnings == ["the policy uses link a-b, which has failed"]
    assert world.apply(Request(target)).state == "done"
    assert world.controller.view.warnings == []


def test_a_drain_moves_flows_and_refuses_to_leave_the_policy_behind(site):
    at_rest = change(by_dscp("b"), by_dscp("b"), classes(6))
    world = site(at_rest)
    assert world.apply(Request(with_flow(at_rest, 5, "", "acd"))).state == "done"
    now = with_flow(at_rest, 5, "acd", "acd")

    def drain(switch):
        sections = {**now.sections, "requirement": {"drain_switches": [switch]}}
        return world.apply(Request(replace(now, sections=sections), "zupdate"))

    assert drain("b").reason == "the policy uses link a-b; first apply one that does not"
    assert drain("c").state == "done"
    assert [flow.old[0].path for flow in world.controller.view.flows] == [("a", "d")]
    assert world.counts().total() == 4


def test_a_dead_switch_is_left_behind_and_emptied_when_it_returns(site):
    old, new = by_dscp("b"), [rule for rule in by_dscp("c") if rule["switch"] != "b"]
    world = site(target := change(old, new, classes(6)))
    world.crash_agent("b")
    world.run(most_ms=8000)
    assert "the agent of b does not answer" in world.apply(Request(target)).reason
    world.kill_switch("b")
    world.run(most_ms=100)
    assert (world.apply(Request(target)).state, world.counts()["b"]) == ("done", 1)
    world.revive_switch("b")
    world.run(most_ms=3000)
    assert world.counts()["b"] == 0


def test_a_new_store_deletes_no_policy_unasked(site, tmp_path):
    world = site(change(by_dscp("b"), by_dscp("c"), classes(6)))
    before = world.counts()
    world.crash_controller()
    (tmp_path / "0.db").unlink()
    world.start_controller()
    world.run(most_ms=3000)
    assert "this store knows nothing" in world.controller.view.unsettled
    assert world.counts() == before


def test_switches_in_memory_get_the_flows_that_stand_in_for_the_slices(tmp_path):
    target = change(by_dscp("b"), by_dscp("c"), classes(6))
    world = ServiceSimulation(target.network, tmp_path / "store", Conditions())
    flows = tuple(replace(flow, old=flow.new, new=flow.old) for flow in target.flows)
    assert world.apply(Request(replace(target, flows=flows), force=True, old=True)).state == "done"
    assert world.apply(incremental(target)).state == "done"
    view = world.controller.view
    assert ([flow.old[0].path for flow in view.flows], view.policy) == ([("a", "c", "d")], None)
    world.crash_controller()
