"""The service on real `simple_switch_grpc` processes, in Mininet."""

import json
import tempfile
import threading
import time
from contextlib import contextmanager
from functools import partial, wraps
from importlib.util import find_spec
from pathlib import Path
from queue import SimpleQueue

import pytest
from mininet.node import Switch

from deploy.labs.bmv2.switch import SimpleSwitch
from deploy.labs.bmv2.tools import COMPILER, GRPC_SWITCH, JSON, P4INFO, own_program
from deploy.labs.emulation.isolation import isolated
from deploy.labs.emulation.network import HOST_PORT, emulate, tap_link
from deploy.labs.emulation.traffic import Traffic
from deploy.labs.emulation.wires import Wires, shrink_frames
from ezsegway.service.launcher import Launcher
from global_ctl.model import weight_by_path
from global_ctl.p4 import wire
from global_ctl.p4.entries import RULES, ReadTables, flow_id, rule_of
from global_ctl.p4.layout import Layout
from global_ctl.p4.runtime.events import Connected
from global_ctl.p4.wire import Kind, RuleHeader, StatusHeader
from global_ctl.service.state.recovery import by_flow, follow
from tests.support import scenario

LINKS = "ab", "ac", "bc", "bd", "cd"
needs_extra = pytest.mark.skipif(not find_spec("finsy"), reason="needs the p4 extra")


def needs_grpc(test):
    return pytest.mark.lab(needs_extra(pytest.mark.needs("root", COMPILER, GRPC_SWITCH)(test)))


def in_a_namespace(test):
    @needs_grpc
    @pytest.mark.timeout(1200)
    @wraps(test)
    def run(**fixtures):
        own_program()
        isolated(lambda: test(**fixtures))

    return run


def address(switch):
    return f"10.0.0.{'abcd'.index(switch) + 1}"


def target(*flows):
    """From (id, volume, old, new[, keys]). A flow is UDP to a port of its own, unless it says."""

    def matched(name, volume, old, new, *keys):
        last = next(iter(new or old) if isinstance(new or old, dict) else iter([new or old]))[-1]
        match = {"ipv4_dst": address(last), "udp_dst": 5000 + sum(name.encode())}
        return name, volume, old, new, {"match": match, **dict(*keys)}

    return scenario(*(matched(*flow) for flow in flows), spare=LINKS, delay=2)


def until(condition, patience_s=90):
    deadline = time.monotonic() + patience_s
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "it did not come about"
        time.sleep(0.05)
    return outcome


class _Interfaces(Switch):
    def start(self, controllers):
        shrink_frames(self.intfs[HOST_PORT].name)


class Bed:
    def __init__(self, network, emulation, taps):
        self.network, self.emulation = network, emulation
        self.withheld, self.seen = set(), []
        """The kinds of message that the links drop, and those that they have dropped."""
        self.tagged = 0
        self.cut = set()
        for link in LINKS:
            wires = Wires(partial(self._survives, link))
            ends = [taps[emulation.interface(tuple(arc))] for arc in (link, link[::-1])]
            wires.lay(*ends, network.delay[tuple(link)])
            wires.lay(*reversed(ends), network.delay[tuple(link)])
            threading.Thread(target=wires.carry, daemon=True).start()
        self.switches = {}
        for name in network.switches:
            self.start_switch(name)

    def start_switch(self, name):
        interfaces = {p: x.name for p, x in self.emulation.switches[name].intfs.items() if p}
        number, ports = "abcd".index(name), self.emulation.ports[name]
        self.switches[name] = SimpleSwitch(
            name, number, GRPC_SWITCH, own_program(), interfaces, ports
        )

    def kill_switch(self, name):
        self.switches[name]._process.kill()
        self.switches[name]._process.wait()

    def launcher(self, **site):
        folder = Path(tempfile.mkdtemp())
        own_program().save(folder)
        program = {"compiled": str(folder / JSON), "p4info": str(folder / P4INFO)}
        switches = {
            name: {
                "dataplane_options": {"connect": switch._config.connect},
                "ports": self.emulation.ports[name],
                "hosts": [{"port": HOST_PORT, "match": {"ipv4_dst": address(name)}}],
            }
            for name, switch in self.switches.items()
        }
        site = {"program": program, "switches": switches, **site}
        return Launcher(self.network, folder / "service", site, "bmv2")

    def traffic(self, update):
        return Traffic(self.emulation, update.flows, per_s=400, in_flight_s=0.5)

    def holdings(self, flows):
        """For each switch: its rules as read from the registers, how many entries it has, and
        how many registers it has ever used. The controller must have stopped."""
        return {name: self._holding(name, flows) for name in self.switches}

    def assert_registers_are(self, flows):
        holdings = self.holdings(flows)
        rules = by_flow({name: holding[0] for name, holding in holdings.items()})
        assert rules.keys() == {flow.id for flow in flows}
        for flow in flows:
            routes = follow(self.network, flow, rules[flow.id])
            assert weight_by_path(routes) == pytest.approx(weight_by_path(flow.old), rel=1e-4)
            used = {node for x in routes for node in zip(x.path[:-1], x.tags, strict=False)}
            assert used == rules[flow.id].keys()
        return holdings

    def _holding(self, name, flows):
        events = SimpleQueue()
        self.switches[name].connect(events.put)

        def next_event(wanted):
            while not wanted(event := events.get(timeout=60)):
                pass
            return event

        def ask(frame, header):
            connected.outbox.put(frame)
            answer = next_event(lambda x: isinstance(x, bytes) and x[:24] == frame[:24])
            return wire.body_of(answer, header)

        connected = next_event(lambda x: isinstance(x, Connected))
        assert not connected.loaded
        connected.outbox.put(ReadTables())
        entries = [rule_of(x) for x in next_event(lambda x: type(x) is list) if x.table == RULES]
        names = {flow_id(flow.id, flow.match_at(name)): flow.id for flow in flows}
        keys = {index: (names.get(flow, "unknown"), tag) for flow, tag, index in entries}
        used = ask(wire.frame(Kind.STATUS), StatusHeader).rules
        layout = Layout(name, self.emulation.ports[name])
        headers = [
            ask(wire.frame(Kind.READ_RULE, 0, i, RuleHeader()), RuleHeader) for i in range(used)
        ]
        rules = [layout.rule(keys.get(x.rule, ("orphan", 0)), x) for x in headers if x.weights]
        return rules, len(entries), used

    def _survives(self, link, frame):
        self.tagged += frame[12:15] == b"\x81\x00\x0f"
        message = wire.message_of(frame)
        if dropped := bool(message and message.kind in self.withheld):
            self.seen.append(message.kind)
        return not dropped and link not in self.cut


@contextmanager
def bed():
    network, taps = target(("f", 1, "ab", "ab")).network, {}
    with emulate(network, _Interfaces, link_class=tap_link(taps)) as emulation:
        yield Bed(network, emulation, taps)


def configure(launcher, **keys):
    path = launcher.config()
    path.write_text(json.dumps(json.loads(path.read_text()) | keys))
    return launcher
