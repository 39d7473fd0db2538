"""Flows whose matches overlap come, move and go, and no rule ever takes another's packets."""

from dataclasses import replace
from itertools import permutations
from random import Random

import pytest

from ezsegway import Conditions
from global_ctl.matches import overlapping
from global_ctl.planning.tags import claims
from global_ctl.service.state.edges import Edges
from global_ctl.service.storage.records import Request
from protocol.rules import Delivery, Features
from tests.simulation.faults import disagreements
from tests.support import scenario

MESH = [a + b for a in "abcde" for b in "abcde" if a < b]
PREFIXES = ["10.0.0.0/8", "10.1.0.0/16", "10.1.1.0/24", "10.2.0.0/16"]
LINGER = Conditions(linger_ms=5000)


def target(paths):
    """From the path of each flow, whose id is its ends and its prefix."""
    flows = [(name, 0, "", path, {"match": {"ipv4_dst": name[2:]}}) for name, path in paths.items()]
    return scenario(*flows, spare=MESH)


def mix_ups(world, flows):
    """Each time at which a flow's rule led its packets to a rule of a rival."""
    labelled = [(flow.id, flow.match) for flow in flows]
    rivals = {(a, b) for a, b in overlapping(labelled, labelled) if a != b}
    rules, found = {}, []
    for t_ms, switch, (flow, tag, hops) in world.start + world.trace:
        rules[switch, tag, flow] = hops
        stack = [(name[0], 0, name) for name in {name for _, _, name in rules}]
        while stack:
            *_, name = node = stack.pop()
            for to, next_tag, _ in rules.get(node, ()):
                stack.append((to, next_tag, name))
                if any(rules.get((to, next_tag, b)) for a, b in rivals if a == name):
                    found.append((t_ms, name, to))
    return found


def random_walk(site, seed, conditions, strategy="segway"):
    random, paths, every = Random(seed), {}, {}
    world = site(target({}), ":memory:", conditions=conditions)
    for _ in range(8):
        for _ in range(3):
            first, last = random.choice([*permutations("abcde", 2)])
            name = random.choice([*paths, *[first + last + random.choice(PREFIXES)] * 3])
            paths = {x: path for x, path in paths.items() if x[0] + x[2:] != name[0] + name[2:]}
            if name in every or name[0] + name[2:] not in {x[0] + x[2:] for x in every}:
                inner = [x for x in "abcde" if x not in name[:2]]
                every[name] = (
                    name[0] + "".join(random.sample(inner, random.randint(0, 3))) + name[1]
                )
                paths |= {name: every[name]} if random.random() < 0.85 else {}
        update = world.apply(Request(target(paths), strategy, force=True))
        assert update.state == "done", (seed, update.reason)
    assert {x.id: "".join(x.old[0].path) for x in world.controller.view.flows} == paths
    world.run(most_ms=7000)
    assert disagreements(world) == ()
    return mix_ups(world, target(every).flows)


@pytest.mark.parametrize("conditions", [Conditions(), LINGER], ids=["prompt", "lingering"])
@pytest.mark.parametrize("strategy", ["segway", "centralized", "two-phase", "paper"])
def test_no_rule_takes_a_rivals_packets(site, conditions, strategy, full):
    for seed in range(200 if full else 4):
        assert random_walk(site, seed, conditions, strategy) == [], seed


def test_with_no_tags_for_rivals_one_would(site, monkeypatch):
    monkeypatch.setattr(claims, "overlapping", lambda *_: ())
    assert any(random_walk(site, seed, Conditions()) for seed in range(4))


def test_a_flow_in_force_makes_way_for_one_that_starts_on_its_path(site):
    world = site(target({}))
    world.apply(Request(target({"ac10.0.0.0/8": "abc"})))
    update = world.apply(
        Request(target({"ac10.0.0.0/8": "abc", "bd10.1.0.0/16": "bd"}), force=True)
    )
    assert (update.state, update.attempts, update.flows_changed) == ("done", 1, 1)
    assert [flow.old[0].tags for flow in world.controller.view.flows] == [(0, 1, 0), (0, 0)]


def test_a_withdrawn_flow_comes_back_together_with_a_new_rival(site):
    world, first = site(target({}), conditions=LINGER), {"ac10.0.0.0/8": "abc"}
    for paths in first, {}, first | {"dc10.1.0.0/16": "dbc"}:
        assert world.apply(Request(target(paths), force=True)).state == "done"


def test_switches_without_tags_refuse_before_anything_is_changed(site):
    world = site(target({}), b=Features(max_tag=0))
    world.apply(Request(target({"ac10.0.0.0/8": "abc"})))
    world.trace.clear()
    update = world.apply(
        Request(target({"ac10.0.0.0/8": "abc", "bd10.1.0.0/16": "bd"}), force=True)
    )
    assert (update.state, "no tags" in update.reason, world.trace) == ("refused", True, [])


def test_levels_follow_priority_and_then_nesting():
    flows = list(target({f"ab{prefix}": "ab" for prefix in PREFIXES}).flows)
    assert Edges.of(flows).levels("a") == {
        "ab" + x: n for x, n in zip(PREFIXES[1:], (1, 2, 1), strict=True)
    }
    flows[0] = replace(flows[0], priority=7)
    assert Edges.of(flows).levels("a") == {"ab10.1.1.0/24": 1, "ab10.0.0.0/8": 2}


def test_the_last_switch_is_set_up_before_a_tag_reaches_it(site):
    world = site(target({}))
    world.settle()
    view, given = world.controller.view, []
    for peer in view.peers.values():
        peer.learn = lambda state, peer=peer, learn=peer.learn: learn(
            replace(state, needs_matches=True)
        )
        peer.needs_matches = True
    send = view.send
    view.send = lambda switch, command, now: (
        given.append((switch, command)) or send(switch, command, now)
    )
    assert (
        world.apply(Request(target({"ab10.0.0.0/8": "ab", "bc10.0.0.0/8": "bc"}))).state == "done"
    )
    kinds = [(switch, getattr(x, "deliveries", "rules")) for switch, x in given]
    assert kinds.index(("b", (Delivery(1, None),))) < kinds.index(("a", "rules"))


@pytest.mark.parametrize(
    ("vlan", "state"), [(99, "done"), (100, "refused"), (109, "refused"), (110, "done")]
)
def test_a_flows_own_vlan_must_not_be_one_of_the_tags(site, vlan, state):
    world = site(target({}), b=Features(max_tag=10, first_vlan=100))
    update = world.apply(Request(scenario(("f", 1, "", "ab", {"match": {"vlan_vid": vlan}}))))
    assert (update.state, "100 to 109 are reserved" in str(update.reason)) == (
        state,
        state != "done",
    )
