"""Agents in a user's own Mininet script."""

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
    return [line for line in lines if re.search(rb"\0-m\0(local_agent|\S+tethered)\0", line)]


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
def test_links_are_read_and_daemons_end_with_a_killed_script(tmp_path):
    def run():
        with private_mininet() as net:
            a, b, c = (net.addSwitch(f"s{n}") for n in (1, 2, 3))
            net.addLink(a, b, params1={"bw": 10, "delay": "1500us"})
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
            net.addLink(a, b)
            refused(net, "s1.s2")

    isolated(run)
