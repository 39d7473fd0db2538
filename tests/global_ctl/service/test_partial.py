"""Updates that list only some flows, and are planned with only those."""

from dataclasses import replace
from random import Random

import pytest

from global_ctl import strategies
from global_ctl.matches import overlapping
from global_ctl.service import controller
from global_ctl.service.state.match_index import MatchIndex
from global_ctl.service.storage.records import Request, at_rest
from protocol.rules import Features, Field
from tests.ezsegway.simulator.crowded import crowded
from tests.global_ctl.service.sites import SWAP, Site
from tests.simulation.faults import disagreements
from tests.support import scenario

WAYS = ["abd", "acd", "aed"]
THREE = scenario(("red", 6, "abd", "abd"), ("blue", 6, "acd", "acd"), ("grey", 1, "aed", "aed"))


def partial(*flows, **keys):
    return Request(scenario(*flows, spare=WAYS), partial=True, **keys)


@pytest.fixture
def world(site):
    made = site(THREE)
    assert made.apply(Request(THREE)).state == "done"
    return made


@pytest.mark.parametrize("strategy", strategies.NAMES)
def test_listed_flows_are_added_moved_and_withdrawn_and_the_rest_stay(world, strategy):
    flows = ("red", 6, "abd", "aed"), ("grey", 1, "aed", ""), ("new", 4, "", "acd")
    update = world.apply(partial(*flows, strategy=strategy))
    assert (update.state, update.flows_changed) == ("done", 3)
    assert world.paths() == {"red": ["aed"], "blue": ["acd"], "new": ["acd"]}
    assert ({x.rule.flow for x in world.trace}, disagreements(world)) == ({x[0] for x in flows}, ())
    assert world.wait(world.controller.roll_back(None, Request(THREE))).state == "done"
    assert world.paths() == {"red": ["abd"], "blue": ["acd"], "grey": ["aed"]}


@pytest.mark.parametrize(
    ("flow", "reason"),
    [
        (("red", 6, "abd", "acd"), "a->c has capacity 10 Mbps and load 12 Mbps"),
        (("red", 6, "acd", "aed"), "stale: flow red is not on its old paths"),
        (("red", 6, "", "aed"), "stale: flow red is not on its old paths"),
        (("new", 6, "abd", ""), "stale: flow new is not in force"),
    ],
)
def test_it_is_refused_for_what_a_whole_target_would_be(world, flow, reason):
    update = world.apply(partial(flow))
    assert (update.state, world.trace) == ("refused", [])
    assert reason in update.reason


def test_force_ignores_the_old_paths_and_withdraws_nothing(world):
    assert world.apply(partial(("red", 6, "", "aed"), force=True)).state == "done"
    assert world.paths() == {"red": ["aed"], "blue": ["acd"], "grey": ["aed"]}


def test_the_other_flows_take_room_in_a_table(site):
    world = site(THREE, c=Features(table_size=1))
    assert "c would need 2 rules" in world.apply(partial(("grey", 1, "aed", "acd"))).reason


def test_a_flow_that_is_not_listed_may_stay_on_a_failed_link(world):
    world.set_link("a", "c", False)
    assert world.apply(partial(("red", 6, "abd", "aed"))).state == "done"
    assert "a-c is down" in world.apply(partial(("grey", 1, "aed", "acd"))).reason


def test_it_is_finished_after_a_crash(site):
    update = replace(SWAP, flows=(*SWAP.flows, *scenario(("grey", 0.1, "abd", "abd")).flows))
    world = site(update)
    world.apply(Request(replace(update, flows=at_rest(update.flows))))
    number = world.controller.submit(Request(SWAP, partial=True))
    world.run(world.split)
    world.crash_controller()
    world.crash_agent("a")
    world.start_agent("a")
    world.start_controller()
    assert (world.wait(number).state, world.controller.update(number).attempts) == ("done", 2)
    world.assert_safe(update)


@pytest.mark.parametrize("whole", [False, True], ids=["partial", "whole file"])
def test_the_planner_and_the_store_see_only_the_change(site, monkeypatch, whole):
    def flows(first):
        rest = [(f"f{n}", 0.01, "abd", "abd", {"match": {"udp_dst": n}}) for n in range(1, 500)]
        return scenario(("f0", 0.01, *first, {"match": {"udp_dst": 0}}), *rest, spare=WAYS)

    world, seen, real = site(flows(["abd", "abd"]), ":memory:"), [], strategies.prepare
    world.apply(Request(flows(["abd", "abd"])))
    store, written = world.controller.store, []
    monkeypatch.setattr(strategies, "prepare", lambda x, *rest: seen.append(x) or real(x, *rest))
    monkeypatch.setattr(store, "commit", lambda x, real=store.commit: real(x) or written.append(x))
    target = flows(["abd", "acd"])
    target = target if whole else replace(target, flows=target.flows[:1])
    assert world.apply(Request(target, partial=not whole)).state == "done"
    assert [len(each.flows) for each in seen] == [1]
    assert len(repr(written)) < 3000
    assert (len(world.paths()), disagreements(world)) == (500, ())


def with_overlaps(update, random):
    """Flows that start apart may overlap at will."""
    firsts, flows = set(), []
    for number, flow in enumerate(update.flows):
        port = random.choice((1, 2)) if flow.ends[0] not in firsts else 10 + number
        firsts.add(flow.ends[0])
        flows.append(replace(flow, match=(Field("udp_dst", port, 0xFFFF),)))
    return replace(update, flows=tuple(flows))


@pytest.mark.parametrize("seed", range(6))
def test_an_excerpt_changes_the_same_rules_as_the_whole(monkeypatch, seed):
    def run():
        random = Random(seed)
        update = with_overlaps(crowded(seed), random)
        world, outcomes = Site(replace(update, flows=update.flows[:1]), ":memory:"), []
        for side in ("old", "new"):
            for flow in update.flows:
                flows = (replace(flow, old=flow.old or flow.new, new=getattr(flow, side)),)
                request = Request(replace(update, flows=flows), force=True, partial=True)
                ended = world.apply(request)
                outcomes.append((ended.state, ended.reason))
        world.crash_controller()
        return outcomes, sorted(map(repr, world.trace))

    narrow = run()
    monkeypatch.setattr(controller, "narrowed", lambda *_: None)
    assert narrow == run()
    assert narrow[1]


def test_the_index_finds_the_matches_that_overlap():
    random, index, held = Random(1), MatchIndex(), {}

    def match():
        masks = {
            name: random.randrange(1, 8) for name in random.sample("xyz", random.randint(0, 2))
        }
        return tuple(Field(name, random.randrange(8) & mask, mask) for name, mask in masks.items())

    for _ in range(300):
        name, asked = str(random.randrange(40)), match()
        if name in held:
            index.remove(name, held.pop(name))
        else:
            index.add(name, held.setdefault(name, match()))
        expected = [name for name, _ in overlapping(held.items(), [(0, asked)])]
        assert sorted(index.overlapping(asked)) == sorted(expected)
