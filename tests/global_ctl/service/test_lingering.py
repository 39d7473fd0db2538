"""Retired rules stay for a while, and no later update trips over them."""

from dataclasses import replace
from random import Random

import networkx as nx
import pytest

from ezsegway import Conditions, Options
from global_ctl import strategies
from global_ctl.service.storage.records import Request
from protocol.rules import Features
from tests.global_ctl.service.sites import MOVE
from tests.support import scenario

LINGER = Conditions(linger_ms=5000)
MESH = [a + b for a in "abcdez" for b in "abcdez" if a < b]


def held(world):
    return sorted(f"{name}{tag}" for name, x in world.tables.items() for _, tag in x.rules)


def to(path, name="f", **more):
    return Request(scenario((name, 1, "", path, more), spare=MESH), force=True)


def start(path, **more):
    return scenario(("f", 1, path, path, more), spare=MESH)


@pytest.mark.parametrize("strategy", ["segway", "centralized"])
def test_a_retired_rule_outlives_the_update_without_delaying_it(site, strategy):
    prompt = site(MOVE, ":memory:").apply(Request(MOVE, strategy))
    world = site(MOVE, conditions=LINGER)
    assert world.apply(Request(MOVE, strategy)).update_ms == prompt.update_ms
    world.run(most_ms=3500)
    assert held(world) == ["a0", "b0", "c0"]
    world.run(most_ms=2000)
    world.assert_safe(MOVE)


@pytest.mark.parametrize("strategy", ["segway", "centralized"])
def test_a_withdrawn_flow_stops_at_once(site, strategy):
    update = scenario(("f", 1, "abc", ""))
    world = site(update, conditions=LINGER)
    world.apply(Request(update, strategy))
    assert held(world) == ["b0"]


@pytest.mark.parametrize("who", ["agent", "controller"])
def test_it_lingers_and_is_collected_across_a_restart(site, who):
    world = site(MOVE, conditions=LINGER)
    world.apply(Request(MOVE))
    for step in ("crash", "start"):
        getattr(world, f"{step}_{who}")(*"b" * (who == "agent"))
    world.run(most_ms=3000)
    assert "b0" in held(world)
    world.run(most_ms=4000)
    world.assert_safe(MOVE)


def test_surveys_do_not_put_its_collection_off(site):
    world = site(MOVE, conditions=LINGER)
    world.apply(Request(MOVE))
    for _ in range(6):
        world.reconnect("e")
        world.run(most_ms=1000)
    assert held(world) == ["a0", "c0"]


def test_the_oldest_goes_early_from_a_full_table(site):
    def target(*through_b):
        flows = [(name, 1, "", "abd" if name in through_b else "acd") for name in "xyz"]
        return Request(scenario(*flows, spare=["abd"]), force=True)

    first = scenario(("x", 1, "abd", "abd"), spare=["acd"])
    world = site(first, conditions=LINGER, b=Features(table_size=2))
    assert [world.apply(target(name)).attempts for name in "yz"] == [1, 1]
    assert set(world.tables["b"].rules) == {("y", 0), ("z", 0)}


def test_going_back_takes_the_lingering_rules_over(site):
    world = site(start("abcz"), conditions=LINGER)
    for path in ["adz", "abcz"] * 5:
        assert world.apply(to(path)).state == "done"
    world.run(most_ms=7000)
    assert held(world) == ["a0", "b0", "c0"]
    assert {change.rule.tag for change in world.trace} == {0}


def test_a_lane_that_would_write_over_one_takes_a_tag_until_it_has_gone(site):
    world = site(start("abcz"), conditions=LINGER)
    for path in ("az", "acbz"):
        world.apply(to(path))
    assert held(world) == ["a0", "b0", "b1", "c0", "c1"]
    world.apply(to("az"))
    world.run(most_ms=7000)
    world.apply(to("acbz"))
    assert held(world) == ["a0", "b0", "c0"]


def test_without_tags_the_update_says_that_it_rests_on_time(site):
    world = site(start("abcz"), conditions=LINGER, a=Features(max_tag=0))
    assert world.apply(to("az")).notes == {}
    assert world.apply(to("acbz")).notes == {"flows_short_of_tags": 1}
    assert held(world) == ["a0", "b0", "c0"]


@pytest.mark.parametrize(
    ("name", "path", "match", "left"),
    [
        ("g", "bd", {"udp_dst": 1, "udp_src": 7}, [("b", "g")]),
        ("f", "db", {"udp_dst": 1}, [("d", "f")]),
        ("g", "bd", {"udp_dst": 2}, [("b", "f"), ("b", "g")]),
    ],
)
def test_one_that_would_take_a_new_flows_packets_goes_first(site, name, path, match, left):
    world = site(start("abz", match={"udp_dst": 1}), conditions=LINGER)
    world.apply(Request(replace(start("az"), flows=()), force=True))
    assert world.apply(to(path, name, match=match)).state == "done"
    assert [(s, flow) for s, table in world.tables.items() for flow, _ in table.rules] == left


def test_or_else_the_new_flow_passes_it_under_a_tag(site):
    world = site(start("abz", match={"udp_dst": 1}), conditions=LINGER)
    world.apply(Request(replace(start("az"), flows=()), force=True))
    world.apply(to("dbz", "g", match={"udp_dst": 1}))
    assert held(world) == ["b0", "b1", "d0"]


def every_mix_arrives(site, seed):
    """After a quick run of updates, whatever version of each rule a switch may still be using."""
    random = Random(seed)
    world = site(start("abcz"), ":memory:", conditions=LINGER)
    for _ in range(12):
        path = "a" + "".join(random.sample("bcde", random.randint(0, 4))) + "z"
        assert world.apply(to(path)).state == "done"
    versions = nx.DiGraph()
    for _, switch, (_, tag, hops) in world.start + world.trace:
        assert hops, "nothing has been deleted yet"
        versions.add_edges_from(((switch, tag), hop[:2]) for hop in hops)
    ends = [node for node, ways in versions.out_degree if not ways]
    return nx.is_directed_acyclic_graph(versions) and ends == [("z", 0)]


def test_no_mix_of_old_and_new_rules_has_a_black_hole_or_a_cycle(site, full):
    for seed in range(2000 if full else 60):
        assert every_mix_arrives(site, seed), seed


def test_without_fresh_tags_some_would(site, monkeypatch):
    monkeypatch.setattr(strategies, "retag", lambda plan, *_: plan)
    assert not all(every_mix_arrives(site, seed) for seed in range(10))


def test_a_tangle_takes_a_tag_where_rules_linger():
    tangle = scenario(("f", 1, "abcz", "acbz"))
    kinds = [
        {x.kind.value for x in strategies.prepare(tangle, "segway", Options(), 1, y).plan.segments}
        for y in (None, {})
    ]
    assert kinds == [{"INLOOP", "NOTINLOOP"}, {"tagged"}]
