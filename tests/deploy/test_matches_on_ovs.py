"""Overlapping matches and every kind of field, on real switches under numbered traffic."""

import pytest

import ezsegway
from deploy.labs.emulation.isolation import isolated
from deploy.labs.emulation.traffic import Traffic
from deploy.labs.ovs.vswitch import bridges
from tests.deploy.live import backward, live, needs_ovs
from tests.support import scenario

pytestmark = [pytest.mark.lab, needs_ovs]


def flow(name, old, new, match, **keys):
    return name, 1, old, new, {"match": match, **keys}


MIXED = scenario(
    flow("wide", "abd", "acd", "nw_dst=10.0.0.0/8"),
    flow("wide from b", "bcd", "bd", "nw_dst=10.0.0.0/8"),
    flow("wide to b", "cab", "cdb", "nw_dst=10.0.0.0/8"),
    flow("nested, added", "", "abc", "nw_dst=10.1.0.0/16"),
    flow("innermost", "acb", "ab", "nw_dst=10.1.2.0/24"),
    flow("nested, withdrawn", "abdc", "", "nw_dst=10.128.0.0/9"),
    flow("ssh", "acdb", "ab", "tcp,tp_dst=22", priority=5),
    flow("ping", "dba", "dca", "icmp,icmp_type=8"),
    flow("port 1", "dc", "dbc", "in_port=1", priority=1),
    flow("port 3", "db", "dcb", "in_port=3", priority=1),
    flow("six", "abd", {"abd": 0.5, "acd": 0.5}, "ipv6_dst=2001:db8::/32"),
    flow("six, nested", "acdb", "ab", "ipv6_dst=2001:db8::/96"),
    flow("ping six", "ac", "abc", "icmp6,icmp_type=128", priority=1),
    flow("vlan 7", "abcd", "acbd", "dl_vlan=7,nw_dst=10.0.0.0/8", waypoints=["b"]),
    flow("vlan 7 from b", "bcd", "bacd", "dl_vlan=7"),
    flow("vlan 4000", "abcd", "acbd", "dl_vlan=4000,nw_dst=10.0.0.0/8", waypoints=["c"]),
    # It has no packets of its own. Its volume scales down the others', to spare a busy machine.
    ("hidden", 16, "dc", "dc", {"match": "in_port=1,udp"}),
    capacity=100,
)


def test_the_lab_loses_no_packet_and_its_audit_finds_nothing():
    facts = ezsegway.lab(MIXED, dataplane="ovs").to_dict()
    assert (facts["status"], facts["packets_lost"], facts["packets_duplicated"]) == ("done", 0, 0)
    assert facts["packets_sent"] > 100


def test_they_move_to_and_fro_through_restarts(full):
    strategies = [x for x in ezsegway.STRATEGIES if x != "one-shot"] if full else ["two-phase"]

    def run():
        with live(MIXED) as net:
            with net.lossless(MIXED.flows[:-1]):
                net.apply(MIXED)
                for daemon in (None, "a", "c"):
                    net.service.stop(daemon, crash=True)
                    net.service.start(daemon)
                net.service.ready()
            known = {x.id: (x.match, x.priority) for x in net.client.current().flows}
            assert known == {x.id: (x.match, x.priority) for x in MIXED.flows if x.new}
            target = MIXED
            for strategy in ("segway", *strategies):
                print(strategy)
                with net.lossless((target := backward(target)).flows[:-1]):
                    net.apply(target, strategy)
            net.check_tidy()

    isolated(run)


def test_a_vlan_that_is_not_restored_counts_as_lost():
    update = scenario(*(flow(f"vlan {n}", "ab", "ab", f"dl_vlan={n}") for n in (7, 8)))

    def run():
        with bridges(update) as network:
            network.ofctl("add-flow", "a", "actions=output:2")
            network.ofctl("add-flow", "b", "actions=output:1")
            with Traffic(network.emulation, update.flows) as traffic:
                network.ofctl("add-flow", "b", "priority=60000,dl_vlan=7,actions=mod_vlan_vid:8,1")
                return traffic.finish(updated=True)

    assert set(isolated(run).lost) == {"vlan 7"}
