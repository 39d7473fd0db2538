"""One real `simple_switch`, with the test at the far end of each of its ports."""

import os
import select
import subprocess
from functools import wraps
from queue import SimpleQueue

import pytest

from deploy.labs.bmv2.switch import SimpleSwitch
from deploy.labs.bmv2.tools import COMPILER, SWITCH, own_program
from deploy.labs.emulation.isolation import isolated
from deploy.labs.emulation.wires import open_tap, read_frames
from ezsegway.formats.matches import parse_match
from global_ctl.p4 import wire
from global_ctl.p4.entries import Write, rule_entry, standing_entries
from global_ctl.p4.wire import CONTROLLER_PORT, Kind, RuleHeader, StatusHeader, to_vector

HOST, A, B, C = 1, 2, 3, 4
PORTS = (HOST, A, B, C, CONTROLLER_PORT)
TAGS = 16
"""Flow n of `ROUTED` has the rule `TAGS * n + tag`."""
ROUTED = [parse_match({"udp_dst": 5000 + flow}) for flow in range(4)]
ENDING = parse_match({"ipv4_dst": "10.9.0.0/16", "tcp_dst": 80})

needs_p4 = pytest.mark.needs("root", COMPILER, SWITCH)

_MARKER = 0x9000
_PROBE = 999


def on_one_switch(test):
    """Run the test in a namespace of its own, and hand it a `Bench`."""

    @needs_p4
    @wraps(test)
    def run():
        program = own_program()
        isolated(lambda: test(Bench(program)))

    del run.__wrapped__
    return run


def vectors(*hops):
    """A rule's two vectors from (port, tag, weight)."""
    places = to_vector((port << 8 | tag for port, tag, _ in hops), wire.HOP_BITS)
    return places, to_vector((weight for _, _, weight in hops), wire.WEIGHT_BITS)


class Bench:
    def __init__(self, program):
        subprocess.run(["sysctl", "-qe", "net.ipv6.conf.default.disable_ipv6=1"], check=True)
        self._taps = {port: open_tap(f"port{port}") for port in PORTS[:-1]}
        self._events = SimpleQueue()
        interfaces = {port: f"port{port}" for port in self._taps}
        links = {"a": A, "b": B, "c": C}
        SimpleSwitch("s", 0, SWITCH, program, interfaces, links).connect(self._events.put)
        self._outbox = self._events.get(timeout=60).outbox
        markers = [(port, parse_match({"eth_type": _MARKER + port})) for port in PORTS]
        entries = standing_entries("s", links.values(), [(HOST, ENDING), *markers])
        for n, match in enumerate(ROUTED):
            entries |= {rule_entry("s", "f", t, match, TAGS * n + t, 0) for t in range(TAGS)}
        self.insert(*entries)

    def insert(self, *entries):
        self._outbox.put(Write(True, entries))
        self.status()

    def send(self, port, *frames):
        """All that the switch sends in answer, by port. Ports keep order, so a marker packet
        behind the frames proves that no more is to come."""
        out = {}
        for frame in frames:
            self._write(port, frame)
        if port == CONTROLLER_PORT:
            self._write(port, wire.frame(Kind.STATUS, index=_PROBE))
            out[port] = self._read(port, lambda x: wire.message_of(x).index == _PROBE)
            port = HOST
        for each in PORTS:
            marker = bytes(12) + (_MARKER + each).to_bytes(2) + bytes(46)
            self._write(port, marker)
            out[each] = out.get(each, []) + self._read(each, marker.__eq__)
        return {port: frames for port, frames in out.items() if frames}

    def messages(self, port, *frames):
        """The same as (port, kind, epoch, index)."""
        out = self.send(port, *frames)
        return [(p, *wire.message_of(x)[1:]) for p in sorted(out) for x in out[p]]

    def load(self, rule, *hops, epoch=0):
        body = RuleHeader(rule, *vectors(*hops))
        self.send(CONTROLLER_PORT, wire.frame(Kind.LOAD_RULE, epoch, rule, body))

    def status(self):
        return self._ask(wire.frame(Kind.STATUS), StatusHeader)

    def read(self, kind, index):
        return self._ask(wire.frame(kind, 0, index, RuleHeader()), RuleHeader)

    def _ask(self, request, header):
        (answer,) = self.send(CONTROLLER_PORT, request)[CONTROLLER_PORT]
        return wire.body_of(answer, header)

    def _write(self, port, frame):
        if port == CONTROLLER_PORT:
            self._outbox.put(frame)
        else:
            os.write(self._taps[port], frame)

    def _read(self, port, is_last):
        frames = []
        while not (frames and is_last(frames[-1])):
            if port == CONTROLLER_PORT:
                frames.append(self._events.get(timeout=30))
                continue
            assert select.select([self._taps[port]], [], [], 30)[0], f"port {port} is silent"
            frames += read_frames(self._taps[port])
        return frames[:-1]
