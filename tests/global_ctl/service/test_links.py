"""What hellos and agents tell the controller of the links and the rules."""

import pytest
from msgspec import msgpack

from global_ctl.service.storage.records import Request
from protocol.codec import decode
from protocol.control import VERSION_1_PING
from protocol.rules import Field
from tests.global_ctl.service.sites import AROUND, MOVE
from tests.support import scenario


def failed(world):
    peers = world.controller.view.peers
    return {"".join(sorted(arc)) for arc in peers.down | peers.silent}


@pytest.mark.parametrize("arcs", [["ac"], ["ca"], ["ac", "ca"]])
def test_a_link_that_dies_with_its_ports_up_is_found_within_a_second(site, arcs):
    world = site(MOVE, hellos=True)
    world.dead = set(map(tuple, arcs))
    world.run(lambda: failed(world), most_ms=1000)
    assert failed(world) == {"ac"}
    assert "link a-c carries no messages" in world.apply(Request(MOVE)).reason
    assert world.trace == []
    world.dead = set()
    assert world.apply(Request(MOVE)).state == "done"


def test_flows_leave_a_link_that_died_with_its_ports_up(site):
    world = site(MOVE, hellos=True)
    world.dead = {("a", "b"), ("b", "a")}
    assert world.apply(Request(MOVE)).state == "done"
    world.assert_safe(MOVE)


def test_an_absent_agent_is_never_taken_for_a_dead_link(site):
    world = site(MOVE, hellos=True)
    for step, name in [("crash", "c"), ("crash", "a"), ("start", "c"), ("start", "a")] * 2:
        getattr(world, f"{step}_agent")(name)
        world.run(lambda: failed(world), most_ms=1500 if step == "crash" else 8000)
        assert failed(world) == set()


def test_swapped_ports_are_named_and_take_no_traffic(site):
    world = site(MOVE, hellos=True)
    world.leads_to = {("a", "c"): "e", ("a", "e"): "c"}
    world.run(most_ms=500)
    assert failed(world) == {"ac", "ae"}
    assert "the port of a toward c leads to e" in world.controller.view.warnings
    assert "link a-e is miswired" in world.apply(Request(AROUND)).reason
    assert world.trace == []
    world.leads_to = {}
    world.run(most_ms=1000)
    assert (world.apply(Request(AROUND)).state, world.controller.view.warnings) == ("done", [])


def test_a_link_takes_no_traffic_before_it_is_proven(site):
    """A restarted agent cannot prove the link to an absent one, and does not take it on trust."""
    update = scenario(("red", 6, "abd", "acd"), delay=10)
    world = site(update, hellos=True)
    for name in "dc":
        world.crash_agent(name)
    world.start_agent("c")
    number = world.controller.submit(Request(update))
    world.run(most_ms=10_000)
    assert "no hello has shown that the port of c leads to d" in world.controller.active.obstacle
    assert world.trace == []
    world.start_agent("d")
    assert world.wait(number).state == "done"


@pytest.mark.parametrize("switch", "ab")
def test_rules_deleted_behind_an_agent_come_back(site, switch):
    world = site(MOVE)
    before = dict(world.tables[switch].rules)
    world.wipe_switch(switch)
    world.run(most_ms=1000)
    assert world.tables[switch].rules == before


def test_a_flow_that_no_host_takes_is_warned_of(site):
    def flow(name, port):
        return name, 1, "", "abd", {"match": {"udp_dst": port}}

    world = site(scenario(flow("x", 9)))
    peer = world.controller.view.peers["d"]
    peer.needs_matches, peer.hosts = True, ((Field("udp_dst", 1, 0xFFFF),),)
    ended = world.apply(Request(scenario(flow("taken", 1), flow("lost", 2))))
    warning = ["d has no host for flow lost, and so drops those packets"]
    assert (ended.notes["warnings"], world.controller.view.warnings) == (warning, warning)


def test_an_agent_of_wire_version_1_is_named_and_nothing_changes(site):
    world = site(MOVE)
    world.crash_agent("e")
    controller, sent = world.controller, []
    controller.on_message("e", b"", world.now)
    number = controller.submit(Request(MOVE))
    for now in range(int(world.now), int(world.now) + 40_000, 500):
        for switch, data in controller.poll(now):
            if (switch, data) == ("e", VERSION_1_PING):
                controller.on_message("e", msgpack.encode([1, 11, 0, False, 0, [[], []], {}]), now)
            else:
                sent.append(type(decode(data)).__name__)
    assert "the agent of e speaks wire version 1" in controller.update(number).reason
    assert set(sent) == {"Halt", "Ping"}
