"""What is done to real switches and links behind the service's back shows in its status.

Run with `-s` to see how long each took to be noticed.
"""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import mkdtemp

import pytest

from deploy.labs.emulation.isolation import isolated
from deploy.labs.emulation.matches import with_matches
from deploy.labs.emulation.traffic import Traffic
from ezsegway.service.launcher import Launcher
from tests.deploy.live import needs_ovs, path
from tests.ezsegway.service.processes import eventually
from tests.support import scenario

pytestmark = [pytest.mark.lab, needs_ovs]
both_ways = pytest.mark.parametrize("in_band", [True, False], ids=["in band", "out of band"])

MOVE = with_matches(scenario(("f", 1, path("124"), path("134"))))


def at_rest(update):
    return replace(update, flows=tuple(replace(flow, new=flow.old) for flow in update.flows))


@contextmanager
def running(in_band=True, swap_ports=False, find_ports=False):
    from deploy.labs.ovs.vswitch import bridges

    with bridges(MOVE) as network:
        switches = {
            name: {
                "ports": {} if find_ports else dict(ports),
                "hosts": [{"port": 1, "match": {"ipv4_dst": f"10.0.0.{name[1]}"}}],
                "dataplane_options": {"connect": network.address(name)},
            }
            for name, ports in network.emulation.ports.items()
        }
        if swap_ports:
            ports = switches["s1"]["ports"]
            ports["s2"], ports["s3"] = ports["s3"], ports["s2"]
        site = {"in_band": in_band, "switches": switches}
        with Launcher(MOVE.network, Path(mkdtemp()), site, "openflow") as service:
            yield network, service


def timed(what, condition):
    started = time.monotonic()
    eventually(condition)
    print(f"{what}: {time.monotonic() - started:.2f} s")


def arrives(network, update):
    with Traffic(network.emulation, at_rest(update).flows, per_s=500) as traffic:
        tally = traffic.finish(updated=True)
    return tally.sent["f"] > 0 and not tally.lost


@both_ways
def test_deleted_rules_come_back(in_band):
    def run():
        with running(in_band) as (network, service):
            assert service.client.apply(at_rest(MOVE), force=True).state == "done"
            for switch in ("s1", "s2", "s4"):

                def entries(switch=switch):
                    return sorted(network.ofctl("dump-flows", switch, "--no-stats").splitlines())

                before = entries()
                network.ofctl("del-flows", switch)
                timed(f"del-flows on {switch}", lambda: entries() == before)  # noqa: B023
                assert arrives(network, MOVE)
            assert not [x for x in service.events() if x["event"] == "links changed"]

    isolated(run)


@both_ways
def test_a_link_that_dies_with_its_ports_up_is_named(in_band):
    def run():
        with running(in_band) as (network, service):
            client = service.client
            assert client.apply(at_rest(MOVE), force=True).state == "done"
            near, far = (network.emulation.interface(arc) for arc in [("s1", "s2"), ("s2", "s1")])
            for ends in ([near], [near, far]):
                for end in ends:
                    subprocess.run(f"tc qdisc add dev {end} root pfifo limit 0".split(), check=True)
                timed("dead link", lambda: client.status().links_down == [("s1", "s2")])
                if far in ends:
                    assert client.apply(MOVE).state == "done"
                for end in ends:
                    subprocess.run(f"tc qdisc del dev {end} root".split(), check=True)
                eventually(lambda: not client.status().links_down)

    isolated(run)


def test_neither_a_stall_nor_an_absent_agent_is_taken_for_a_dead_link():
    def run():
        with running() as (network, service):
            assert service.client.apply(at_rest(MOVE), force=True).state == "done"
            for _ in range(2):
                subprocess.Popen([sys.executable, "-c", "while True: pass"])
            vswitchd = int((network.folder / "ovs-vswitchd.pid").read_text())
            agents = [service.processes[name].pid for name in ("s1", "s2")]
            for stalled in ([vswitchd], agents[:1], agents):
                for number in (signal.SIGSTOP, signal.SIGCONT):
                    for pid in stalled:
                        os.kill(pid, number)
                    time.sleep(1.5 if number == signal.SIGSTOP else 0.3)
            service.stop("s2", crash=True)
            eventually(lambda: service.client.status().absent == ["s2"])
            assert not [x for x in service.events() if x["event"] == "links changed"]

    isolated(run)


@both_ways
def test_ports_swapped_in_the_site_take_no_traffic(in_band):
    def run():
        with running(in_band, swap_ports=True) as (network, service):
            update = service.client.apply(at_rest(MOVE), force=True)
            assert update.state == "refused", update
            assert "the port of s1 toward s2 leads to s3" in update.reason
            eventually(lambda: service.client.status().links_down == [("s1", "s2"), ("s1", "s3")])
            assert "priority=30000" not in network.ofctl("dump-flows", "s1")

    isolated(run)


def test_ports_renumbered_by_the_switch_take_no_traffic():
    def run():
        with running() as (network, service):
            assert service.client.apply(at_rest(MOVE), force=True).state == "done"
            ports = network.emulation.ports["s3"]
            one, other = (network.emulation.interface(("s3", name)) for name in ports)
            for interface, port in [(one, 9), (other, ports["s1"]), (one, ports["s4"])]:
                network.vsctl("set", "interface", interface, f"ofport_request={port}")
            eventually(lambda: "is miswired" in (service.client.apply(MOVE).reason or ""))
            assert "priority=30000" not in network.ofctl("dump-flows", "s3")
            assert arrives(network, MOVE)

    isolated(run)


def test_ports_left_out_are_found_remembered_and_found_again():
    def run():
        with running(find_ports=True) as (network, service):
            assert service.client.apply(at_rest(MOVE), force=True).state == "done"
            with Traffic(network.emulation, MOVE.flows, per_s=500) as traffic:
                service.stop("s2", crash=True)
                service.start("s1")
                eventually(lambda: "rules read" in service.log("s1").read_text().split("ready")[-1])
                service.start("s2")
                assert service.client.apply(MOVE).state == "done"
                assert not traffic.finish(updated=True).lost
            assert service.log("s1").read_text().count("port found") == 2
            toward_s4 = network.emulation.interface(("s3", "s4"))
            network.vsctl("set", "interface", toward_s4, "ofport_request=9")
            timed("renumbered", lambda: "output:9" in network.ofctl("dump-flows", "s3"))
            assert arrives(network, MOVE)

    isolated(run)


@pytest.mark.needs("ping")
def test_hosts_resolve_each_others_addresses_even_without_the_controller():
    def flow(name, via, to):
        return name, 1, "", path(via), {"match": {"ipv4_dst": to}}

    def run():
        with running() as (network, service):
            both = scenario(flow("there", "124", "10.0.0.4"), flow("back", "431", "10.0.0.1"))
            assert service.client.apply(both).state == "done"
            service.stop()
            hosts = network.emulation.hosts
            assert "1 received" in hosts["s1"].cmd("ping -c 1 -W 10 10.0.0.4")
            assert hosts["s4"].MAC() in hosts["s1"].cmd("ip neigh")
            service.stop("s4")
            hosts["s1"].cmd("ip neigh flush all")
            assert "0 received" in hosts["s1"].cmd("ping -c 1 -W 1 10.0.0.4")

    isolated(run)
