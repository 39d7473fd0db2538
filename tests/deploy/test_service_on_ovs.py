"""Failures and long use, with real daemons and switches under numbered traffic."""

import re
import time
from dataclasses import replace
from random import Random

import pytest

import ezsegway
from deploy.labs.emulation.isolation import isolated
from global_ctl.model import make_routes
from tests.deploy.live import backward, live, needs_ovs, path, swap
from tests.ezsegway.service.processes import eventually

pytestmark = [pytest.mark.lab, needs_ovs]

SLOW = swap(9.6)
"""Dozens of splits, one after another: a second or more in which to strike."""


def paths(flows, when):
    return {flow.id: {route.path for route in getattr(flow, when)} for flow in flows}


def check_in_force(net, target):
    """By the controller's word, by the rules of the first switch, and by the packets."""
    assert paths(net.client.current().flows, "old") == paths(target.flows, "new")
    ports = net.network.emulation.ports["s1"]
    for udp_port, flow in enumerate(target.flows, 5001):
        (rule,) = (rule for rule in net.rules("s1") if f"tp_dst={udp_port}" in rule)
        assert re.findall(r"output:(\d+)", rule) == [str(ports[flow.new[0].path[1]])]
    red = next(flow for flow in target.flows if flow.id == "red")
    arcs = {middle: ("s1", middle) for middle in ("s2", "s4")}
    before = {middle: net.network.emulation.packets_over(arc) for middle, arc in arcs.items()}
    with net.lossless([red]):
        pass
    sent = {x: net.network.emulation.packets_over(arc) - before[x] for x, arc in arcs.items()}
    # The other link carries only hellos.
    assert sent.pop(red.new[0].path[1]) > 4 * sum(sent.values())


@pytest.mark.timeout(900)
def test_kill_9_in_mid_update_loses_no_packet(full):
    controller, head, transit = None, "s1", "s4"

    def run():
        with live(SLOW) as net:
            target, random = SLOW, Random(0)
            for victim in (controller, head, transit) * (10 if full else 1):
                print(victim or "controller")
                with net.lossless(target.flows):
                    number = net.client.apply(target, wait=False).number
                    eventually(net.splitting)
                    time.sleep(random.uniform(0, 0.3) if full else 0)
                    net.service.stop(victim, crash=True)
                    assert net.splitting(), "the kill came too late"
                    net.service.start(victim)
                    update = net.client.wait(number)
                assert update.state == "done" and update.attempts >= 2, update
                check_in_force(net, target)
                net.check_tidy()
                target = backward(target)

    isolated(run)


def test_a_cut_link_halts_the_update_and_a_target_round_it_applies():
    def run():
        with live(SLOW) as net:
            with net.lossless([flow for flow in SLOW.flows if flow.id == "grey"]):
                number = net.client.apply(SLOW, wait=False).number
                eventually(net.splitting)
                net.network.emulation.set_link("s4", "s5", up=False)
                update = net.client.wait(number)
                assert update.state == "halted" and "s4-s5 is down" in update.reason, update
                assert net.client.status().links_down == [("s4", "s5")]
                now = net.client.current()
                halves = paths(now.flows, "old")
                assert net.splitting() and {path("125"), path("145")} in halves.values()

            # Grey is withdrawn, to make room on the way round.
            ways = {"red": "125", "blue": "1435", "green": "14325"}
            flows = [
                replace(flow, new=make_routes(flow.volume, {path(ways[flow.id]): 1}))
                for flow in now.flows
                if flow.id in ways
            ]
            net.apply(replace(now, flows=tuple(flows)), force=True)
            with net.lossless(flows):
                pass
            net.check_tidy()

    isolated(run)


@pytest.mark.timeout(1800)
def test_applies_leave_no_rule_or_group_behind(full):
    there = swap(6)

    def run():
        with live(there) as net:
            plan = net.client.dry_run(there).plan
            assert plan.splits and any(any(x.tags) for move in plan.moves for x in move.new)
            with net.lossless(there.flows):
                for _ in range(500 if full else 4):
                    net.apply(there)
                    net.apply(backward(there))
            net.check_tidy()

    isolated(run)


def test_each_safe_strategy_loses_no_packet():
    roomy = swap(4)

    def run():
        with live(roomy) as net:
            target = roomy
            for strategy in (name for name in ezsegway.STRATEGIES if name != "one-shot"):
                print(strategy)
                with net.lossless(target.flows):
                    assert net.apply(target, strategy).flows_changed == 3
                check_in_force(net, target)
                target = backward(target)

    isolated(run)
