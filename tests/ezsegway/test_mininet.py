"""Agents in a user's own Mininet script."""

import json
import os
import re
import runpy
import signal
import subprocess
import sys
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import pytest

import ezsegway
from deploy.labs.emulation.isolation import isolated
from ezsegway.mininet import Service
from tests.deploy.live import needs_ovs
from tests.ezsegway.service.processes import eventually
from tests.support import ROOT

pytestmark = pytest.mark.lab


@contextmanager
def private_mininet():
    from mininet.net import Mininet
    from mininet.node import OVSSwitch

    from deploy.labs.ovs.vswitch import private_vswitch

    Mininet.inited = True  # Its set-up would raise kernel limits for the whole machine.
    with private_vswitch():
        yield Mininet(controller=None, switch=partial(OVSSwitch, datapath="user"))


def daemons():
    lines = [(x / "cmdline").read_bytes() for x in Path("/proc").glob("[0-9]*")]
    return [line for line in lines if re.search(rb"\0-m\0(local_agent|\S+until_eof)\0", line)]


def test_the_package_does_not_import_mininet():
    code = "import sys, ezsegway.mininet; sys.exit('mininet' in sys.modules)"
    subprocess.run([sys.executable, "-P", "-c", code], check=True)


@needs_ovs
@pytest.mark.needs("ping")
def test_the_example_reroutes_a_ping(capfd):
    def run():
        with private_mininet():
            runpy.run_path(str(ROOT / "examples" / "mininet" / "reroute.py"))
            return daemons()

    assert isolated(run) == []
    out = capfd.readouterr().out
    assert "500 packets transmitted, 500 received, 0% packet loss" in out
    assert set(re.findall(r"via (\w+) (\w+)", out)) == {("s2", "done"), ("s3", "done")}


@needs_ovs
@pytest.mark.needs("ping", "iperf3")
def test_a_tcp_stream_and_a_fast_ping_survive_reroutes(full):
    def run():
        with private_mininet() as net:
            s1, s2, s3, s4 = (net.addSwitch(f"s{n}") for n in (1, 2, 3, 4))
            h1, h2 = net.addHost("h1"), net.addHost("h2")
            for ends in (h1, s1), (s1, s2), (s2, s4), (s1, s3), (s3, s4), (s4, h2):
                net.addLink(*ends)
            net.start()
            with Service(net) as service:

                def route(middle):
                    path = ["s1", middle, "s4"]
                    flows = [
                        {
                            "id": ip,
                            "volume_mbps": 5,
                            "old": [],
                            "new": way,
                            "match": {"ipv4_dst": ip},
                        }
                        for ip, way in ((h2.IP(), path), (h1.IP(), path[::-1]))
                    ]
                    target = {"network": service.network, "flows": flows}
                    update = service.client.apply(ezsegway.scenario_from_dict(target), force=True)
                    assert update.state == "done", update

                route("s2")
                server = h2.popen("iperf3", "--server", "--forceflush", text=True)
                next(line for line in server.stdout if "listening" in line)
                outcomes = []
                for _ in range(10 if full else 1):
                    stream = h1.popen(f"iperf3 -c {h2.IP()} -t 2 -b 2M -l 1K --json", text=True)
                    ping = h1.popen(f"ping -q -i 0.004 -c 500 {h2.IP()}", text=True)
                    reroutes = 0
                    while stream.poll() is None or ping.poll() is None:
                        reroutes += 1
                        route("s3" if reroutes % 2 else "s2")
                    outcomes.append((reroutes, json.load(stream.stdout), ping.stdout.read()))
                return outcomes

    for reroutes, stream, ping in isolated(run):
        assert "error" not in stream, stream["error"]
        print(reroutes, "reroutes", stream["end"]["sum_sent"])
        assert reroutes >= 2 and stream["end"]["sum_received"]["bytes"] > 0
        assert "500 packets transmitted, 500 received, 0% packet loss" in ping


@needs_ovs
@pytest.mark.needs("ping", "iperf3")
@pytest.mark.timeout(600)
def test_the_fat_tree_example_routes_plain_hosts_and_drains_a_core_switch(capfd):
    def run():
        with private_mininet():
            runpy.run_path(str(ROOT / "examples" / "mininet" / "fat_tree.py"))

    isolated(run)
    out = capfd.readouterr().out
    assert "IPv4: 0.0 % lost" in out and "IPv6: 240 of 240 answered" in out, out
    assert re.search(r"drain s[1-4] done under load: True", out), out
    assert "800 packets transmitted, 800 received, 0% packet loss" in out, out
    assert re.search(r" 0/[1-9]\d+ \(0%\) +receiver", out), out


@needs_ovs
@pytest.mark.needs("ping")
def test_drains_add_up_until_the_hosts_are_routed_again():
    def run():
        with private_mininet() as net:
            s1, s2, s3, s4 = (net.addSwitch(f"s{n}") for n in (1, 2, 3, 4))
            h1, h2 = net.addHost("h1"), net.addHost("h2")
            for ends in (h1, s1), (s1, s2), (s2, s4), (s1, s3), (s3, s4), (s1, s4), (s4, h2):
                net.addLink(*ends)
            net.start()
            for n, host in enumerate((h1, h2), 1):
                host.cmd(f"ip address add 2001:db8::{n}/64 dev {host.intf()} nodad")
            with Service(net) as service:

                def passed(update):
                    assert update.state == "done", update
                    for address in service.addresses["h2"][:2]:
                        # As long as the link allows, so that a tag must fit beside it.
                        assert h1.pexec(f"ping -c 1 -s 1452 {address}")[2] == 0, address
                    return {x for f in service.client.current().flows for x in f.old[0].path[1:-1]}

                assert service.addresses["h2"][:2] == ["10.0.0.2", "2001:db8::2"]
                assert h1.pexec("ping -c 1 -W 0.2 10.0.0.2")[2] == 1
                assert passed(service.route_hosts(1)) == set()
                assert passed(service.drain("s2")) == set()
                assert passed(service.drain("s4", "s1")) == {"s3"}
                with pytest.raises(ezsegway.Refusal, match="no way round"):
                    service.drain("s3")
                with pytest.raises(ezsegway.InputError, match="unknown switch s9"):
                    service.drain("s9")
                assert passed(service.route_hosts(2)) == set()
                assert passed(service.drain("s3")) == set()

    isolated(run)


@needs_ovs
def test_links_are_read_and_daemons_end_with_a_killed_script(tmp_path):
    def run():
        with private_mininet() as net:
            a, b, c = (net.addSwitch(f"s{n}") for n in (1, 2, 3))
            net.addLink(
                a, b, params1={"bw": 10, "delay": "1ms"}, params2={"bw": 20, "delay": "1500us"}
            )
            net.addLink(b, c)
            net.start()
            if not (script := os.fork()):
                try:
                    with Service(net, tmp_path / "service", capacity_mbps=40) as service:
                        ezsegway.save_scenario(service.client.current(), tmp_path / "now.json")
                        assert len(daemons()) == 4
                        os.kill(os.getpid(), signal.SIGKILL)
                finally:
                    os._exit(1)
            assert os.waitpid(script, 0)[1] == signal.SIGKILL
            eventually(lambda: not daemons())

    isolated(run)
    links = ezsegway.load_scenario(tmp_path / "now.json").network.links
    assert [(x.capacity, x.delay_ms) for x in links] == [(10e6, 1.5), (40e6, 0)]


@needs_ovs
def test_a_network_that_cannot_work_is_refused():
    def refused(net, cause):
        with pytest.raises(ezsegway.InputError, match=cause), Service(net):
            pass
        assert daemons() == []

    def run():
        with private_mininet() as net:
            a, b = net.addSwitch("s1"), net.addSwitch("s2", failMode="standalone")
            refused(net, "links")
            net.addLink(a, b)
            refused(net, r"s1: .* after net.start\(\)")
            net.start()
            refused(net, "s2: needs failMode='secure'")

    isolated(run)


@needs_ovs
@pytest.mark.needs("ping")
def test_of_parallel_links_the_widest_is_used_within_its_own_capacity():
    def run():
        with private_mininet() as net:
            a, b, h1, h2 = net.addSwitch("s1"), net.addSwitch("s2"), *map(net.addHost, ("h1", "h2"))
            links = [net.addLink(a, b, params1={"bw": mbps}) for mbps in (10, 20, 5)]
            net.addLink(h1, a)
            net.addLink(h2, b)
            net.start()

            def both_ways(mbps):
                ways = [("there", ["s1", "s2"], h2), ("back", ["s2", "s1"], h1)]
                flows = [
                    {"id": name, "volume_mbps": mbps, "old": [], "new": path}
                    | {"match": {"ipv4_dst": host.IP()}}
                    for name, path, host in ways
                ]
                return ezsegway.scenario_from_dict({"network": service.network, "flows": flows})

            with Service(net) as service:
                assert "capacity 20 Mbps" in service.client.apply(both_ways(21)).reason
                assert service.client.apply(both_ways(20)).state == "done"
                assert "1 received" in h1.cmd("ping -c 1 -W 10", h2.IP())
                rules = a.dpctl("dump-flows", f"ip,nw_dst={h2.IP()}")
                assert f'output:"{links[1].intf1}"' in rules

    isolated(run)
