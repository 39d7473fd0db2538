"""A policy's own entries on Open vSwitch, under packets that are watched on every link."""

import re
import time
from dataclasses import replace
from random import Random

import pytest

import ezsegway
from deploy.labs import LabSettings, ovs
from deploy.labs.emulation.isolation import isolated
from ezsegway.service.lab import open_lab
from ezsegway.updates import audited
from tests.deploy.live import needs_ovs
from tests.ezsegway.service.processes import eventually
from tests.simulation.policies import change, random_ingress, random_policy
from tests.support import document

pytestmark = [pytest.mark.lab, needs_ovs]

COOKIE = "cookie=0xe25effffffffffff/-1"


def rule(switch, match, to, rewrite="", priority=0, **more):
    written = {"rewrite": rewrite} if rewrite else {}
    return {"switch": switch, "match": match, "to": to, "priority": priority} | written | more


def gateway(middle, server, port):
    """A firewall and address translation at a, marking on the way, and delivery at d."""
    return [
        rule("a", {"ipv4_src": "10.6.6.0/24"}, None, priority=900),
        rule("a", {"ipv4_dst": "10.9.0.0/16"}, "a", {"eth_dst": port}, priority=20),
        rule("a", {"ipv4_dst": "192.0.2.1", "tcp_dst": 80}, middle, {"tcp_dst": port}, priority=10),
        rule("a", {"ipv4_dst": "192.0.2.0/24"}, middle, {"ipv4_dst": f"10.{server}.0.0/16"}),
        rule("a", {"ipv6_dst": "2001:db8::/32"}, middle, {"ipv6_dst": f"2001:db8:{server}::/48"}),
        rule(middle, {"ipv4_dst": f"10.{server}.2.128/25"}, None, priority=2),
        rule(middle, "ip", "d", {"ip_dscp": server}, priority=1, arrives_from="a"),
        rule(middle, {}, "d"),
        rule("d", {}, "d", {"eth_src": server}, arrives_from=middle),
    ]


GATEWAY = ezsegway.scenario_from_dict(
    document(("back", 1, "dba", "dca"), delay=20)
    | {
        "policy": {
            "ingress": [
                {"id": "v4", "switch": "a", "match": {"ipv4_src": "10.4.0.0/14"}, "volume_mbps": 4},
                {"id": "v6", "switch": "a", "match": "ipv6", "volume_mbps": 1},
            ],
            "old": gateway("b", 1, 8001),
            "new": gateway("c", 2, 8002),
        }
    }
)


def balancer(servers):
    """Each of twelve clients has a rule of its own on every switch of the line."""
    return [
        each
        for n, server in enumerate(servers)
        for match in [{"ipv4_src": f"10.0.0.{n}"}]
        for each in (
            rule("a", match, "b", {"ipv4_dst": f"10.1.0.{server}"}),
            rule("b", match, "c", {"ip_dscp": server}),
            rule("c", match, "c"),
        )
    ]


BALANCER = ezsegway.scenario_from_dict(
    document(spare=["abc"], delay=20)
    | {
        "policy": {
            "ingress": [
                {"id": n, "switch": "a", "match": {"ipv4_src": f"10.0.0.{n}"}, "volume_mbps": 0.5}
                for n in range(12)
            ],
            "old": balancer([1, 2] * 6),
            "new": balancer([3, 4, 5] * 4),
        }
    }
)


def settings(**given):
    return ezsegway.Options(settings={name: str(value) for name, value in given.items()})


def assert_consistent(totals):
    assert (totals["packets_lost"], totals["packets_mixed"]) == (0, 0), totals
    assert totals["packets_old"] and totals["packets_new"], totals


@pytest.mark.parametrize("version", ["OpenFlow13", "OpenFlow15"])
def test_priorities_and_rewrites_of_every_kind_beside_a_flow(version):
    scenario, options = ovs.adapt(GATEWAY, settings(rounds=2, linger_ms=300))

    def run():
        with open_lab(scenario, LabSettings(), "ovs") as lab:
            bridges, client = lab.testbed.bridges, lab.service.client
            if version == "OpenFlow13":
                for switch, node in bridges.emulation.switches.items():
                    lab.service.stop(switch)
                    bridges.vsctl("set", "bridge", node.name, "protocols=OpenFlow13")
                    lab.service.start(switch)
                eventually(lambda: not client.status().unsettled and not client.status().absent)
            result = audited(lab.update("incremental", options, last=False))
            assert "set_field:8002->tcp_dst" in bridges.ofctl("dump-flows", "a", COOKIE)
            time.sleep(3.5)  # By then each agent has compared its entries with the switch's.
            events = [x["cause"] for x in lab.service.events() if x["event"] == "reconciling"]
            return result.to_dict(), events

    facts, causes = isolated(run)
    assert (facts["status"], facts["violations"]) == ("done", []), facts
    assert_consistent(facts)
    assert not [cause for cause in causes if "someone else" in cause]


def test_random_policies(full):
    for seed in range(20 if full else 1):
        random = Random(seed)
        made = change(random_policy(random), random_policy(random), random_ingress(random))
        options = settings(rounds=3, linger_ms=300)
        facts = ezsegway.lab(made, "incremental", dataplane="ovs", options=options).to_dict()
        assert facts["status"] == "done", (seed, facts)
        assert facts["entries_overhead_percent"] <= facts["notes"]["overhead_percent"], seed


def count(bridges, switch, *which):
    return int(re.search(r"flow_count=(\d+)", bridges.ofctl("dump-aggregate", switch, *which))[1])


def test_the_cap_holds_in_tables_that_refuse_one_entry_more():
    """The agents learn a table's size when they connect, so the planner knows nothing of these."""

    def run():
        with open_lab(BALANCER, LabSettings(), "ovs") as lab:
            bridges, client = lab.testbed.bridges, lab.service.client
            for switch, node in bridges.emulation.switches.items():
                assert count(bridges, switch, COOKIE) == 12
                bridges.vsctl(
                    *("--", "--id=@t", "create", "Flow_Table", "overflow_policy=refuse"),
                    f"flow_limit={count(bridges, switch) + 3}",
                    *("--", "set", "bridge", node.name, "flow_tables:0=@t"),
                )
            with lab.testbed.traffic(BALANCER.flows) as traffic:
                control = client.apply(BALANCER, "incremental", options=settings(cap=34))
                assert (control.state, "TABLE_FULL" in control.reason) == ("halted", True), control
                capped = settings(cap=25, linger_ms=300)
                number = client.apply(BALANCER, "incremental", options=capped, wait=False).number
                seen = set()
                while not client.history(1)[0].state.ended:
                    seen.add(count(bridges, "b", COOKIE))
                update = client.wait(number)
                assert (update.state, update.attempts, update.notes["rounds"]) == ("done", 1, 4)
                assert_consistent(traffic.finish(updated=True).totals())
            assert (max(seen), count(bridges, "b", COOKIE)) == (15, 12)

    isolated(run)


def test_the_commands_through_kill_9_and_deleted_entries(cli, tmp_path):
    file = tmp_path / "balancer.json"
    ezsegway.save_scenario(BALANCER, file)

    def run():
        with open_lab(BALANCER, LabSettings(), "ovs") as lab:
            bridges, service, client = lab.testbed.bridges, lab.service, lab.service.client
            config = "--config", service.config().parent
            slowly = "--strategy=incremental", "--set=cap=34", "--set=linger-ms=800", "--no-wait"
            with lab.testbed.traffic(BALANCER.flows) as traffic:
                assert cli("apply", file, *config, *slowly).code == 0
                for attempt, victim in enumerate((None, "a"), 1):
                    eventually(lambda n=attempt: client.history(1)[0].attempts >= n)
                    eventually(lambda: count(bridges, "b", COOKIE) > 12)
                    service.stop(victim, crash=True)
                    service.start(victim)
                update = client.wait(client.history(1)[0].number)
                assert (update.state, update.attempts > 2) == ("done", True), update
                assert_consistent(traffic.finish(updated=True).totals())
            policy = client.current().sections["policy"]
            assert policy["old"] == policy["new"] == BALANCER.sections["policy"]["new"]

            bridges.ofctl("del-flows", "b")
            eventually(lambda: count(bridges, "b", COOKIE) == 12)
            assert "stale" in cli("apply", file, *config).out
            assert cli("apply", file, "--old", *config).code == 0
            assert "10.1.0.3" not in bridges.ofctl("dump-flows", "a", COOKIE)
            assert client.rollback().state == "done"
            assert "10.1.0.3" in bridges.ofctl("dump-flows", "a", COOKIE)
            assert (
                client.apply(replace(BALANCER, flows=(), sections={}), force=True).state == "done"
            )
            assert [count(bridges, switch, COOKIE) for switch in "abc"] == [0, 0, 0]

    isolated(run)


def test_the_lab_sees_packets_that_meet_both_policies_or_are_lost():
    """The control: b takes up the new marking for client 0 while a still rewrites the old way, and
    drops client 1."""

    def run():
        with open_lab(BALANCER, LabSettings(), "ovs") as lab:
            bridges = lab.testbed.bridges
            lab.service.stop("b")
            onward = bridges.emulation.ports["b"]["c"]
            with lab.testbed.traffic(BALANCER.flows) as traffic:
                for client, actions in enumerate((f"set_field:3->ip_dscp,output:{onward}", "drop")):
                    match = f"{COOKIE},ip,nw_src=10.0.0.{client}"
                    bridges.ofctl("mod-flows", "b", f"{match},actions={actions}")
                return traffic.finish(updated=False)

    tally = isolated(run)
    assert ([*tally.by_policy["mixed"]], [*tally.lost]) == (["0"], ["1"])
