"""Agents' link layers, wired together with no controller."""

from collections import Counter, deque
from itertools import combinations
from random import Random

import pytest

from local_agent.actions import SendOverLink, SendSearch, SendToHost, TakePort
from local_agent.dataplanes.openflow import in_band
from local_agent.dataplanes.openflow.wire import flows
from local_agent.links.address_relay import MOST_PER_S
from local_agent.links.link_layer import LinkLayer, Wiring
from protocol.security.keys import link_keys

HOST = 99
EVERYONE = b"\xff" * 6


class Net:
    """No port is configured. `cables` joins (switch, port) to (switch, port), both ways."""

    def __init__(self, *links):
        keys, self.cables, self.counts = link_keys(dict.fromkeys(links)), {}, Counter()
        for number, (a, b) in enumerate(links, 1):
            self.plug((a, number), (b, 10 + number))
        self.layers = {
            name: LinkLayer(name, dict.fromkeys(x, 0), x, Wiring(x, x, [HOST]), self.counts)
            for name, x in keys.items()
        }
        self.ports = {name: {} for name in keys}
        self.now, self.delivered, self.crossings = 0, [], 0
        self.run(500)

    def plug(self, one, other):
        self.cables |= {one: other, other: one}

    def run(self, ms):
        for self.now in range(self.now, self.now + ms + 1, 25):  # noqa: B020
            due = deque(self.layers)
            while due:
                due.extend(self._poll(due.popleft()))

    def _poll(self, name):
        self.layers[name].monitor.on_switch_answered()
        for action in self.layers[name].poll(self.now):
            match action:
                case TakePort(neighbour, port):
                    kept = {x: p for x, p in self.ports[name].items() if p != port}
                    self.ports[name] = kept | {neighbour: port}
                case SendToHost(_, frame):
                    self.delivered.append((name, frame))
                case SendOverLink(neighbour, data):
                    yield from self._send(name, self.ports[name].get(neighbour), data)
                case SendSearch(data):
                    for switch, port in list(self.cables):
                        yield from self._send(name, port, data) if switch == name else ()

    def _send(self, name, port, data):
        if far := self.cables.get((name, port)):
            self.crossings += data[0] == 0x82
            port_of = next((x for x, p in self.ports[far[0]].items() if p == far[1]), None)
            self.layers[far[0]].on_payload(far[1], port_of, data, self.now)
            yield far[0]

    def assert_wired(self):
        for name, layer in self.layers.items():
            assert all(map(layer.monitor.works, layer.monitor.delays_ms)), name
            assert {x: self.cables[name, port][0] for x, port in self.ports[name].items()} == {
                x: x for x in layer.monitor.delays_ms
            }

    def offer(self, name, to, source):
        self.delivered, self.crossings = [], 0
        self.layers[name].on_host_frame(HOST, to + source + b"\x08\x06 who has", self.now)
        self.run(0)
        return sorted(switch for switch, _ in self.delivered)


def test_every_port_is_found():
    Net(*combinations("abcd", 2)).assert_wired()


def test_cables_that_are_swapped_are_found_again():
    net = Net("ab", "ac")
    net.plug(("a", 1), ("c", 12))
    net.plug(("a", 2), ("b", 11))
    net.run(125)
    assert not net.layers["a"].monitor.works("b")
    net.run(2500)
    net.assert_wired()


@pytest.mark.parametrize("end", "ab")
def test_one_of_two_parallel_links_takes_over_from_the_other(end):
    net = Net("ab", "ab")
    net.assert_wired()
    del net.cables[net.cables.pop((end, *net.ports[end].values()))]
    net.run(2500)
    net.assert_wired()


def test_a_request_reaches_each_other_host_once_and_the_answer_goes_straight_back():
    net = Net(*combinations("abcd", 2))
    asker, owner = bytes([2, 0, 0, 0, 0, 1]), bytes([2, 0, 0, 0, 0, 4])
    assert (net.offer("a", EVERYONE, asker), net.crossings) == ([*"bcd"], 9)
    assert (net.offer("d", asker, owner), net.crossings) == (["a"], 1)
    del net.cables[net.cables.pop(("a", net.ports["a"]["d"]))]
    net.run(1000)
    assert net.offer("d", asker, owner) == ["a"]


def test_a_host_that_floods_is_held_to_its_rate():
    net = Net("ab")
    net.run(1000)
    passed = sum(len(net.offer("a", EVERYONE, bytes(6))) for _ in range(2 * MOST_PER_S))
    assert passed == net.counts["host_frames"] == pytest.approx(MOST_PER_S, abs=1)


def test_no_damaged_frame_gets_past_the_parsers_or_stops_them(full):
    net, random = Net("ab"), Random(0)
    net.layers["b"].on_host_frame(HOST, EVERYONE + bytes(30), net.now)
    genuine = [x.data for x in net.layers["b"].poll(net.now + 125) if isinstance(x, SendOverLink)]
    assert [in_band.payload_of(in_band.frame(x) + b"padding") for x in genuine] == genuine != []
    match = flows.pack_match([flows.exact("in_port", 1), flows.exact("ipv6_dst", 1)])
    for _ in range(200_000 if full else 3000):
        data = bytearray(match + b"\0\0" + in_band.frame(random.choice(genuine)))
        for _ in range(random.randint(1, 4)):
            at = random.randrange(len(data) + 1)
            data[at : at + random.randint(0, 3)] = random.randbytes(random.randint(0, 3))
        flows.read_match(bytes(data), 0)
        port, end = flows.read_in_port(bytes(data), 0)
        if (payload := in_band.payload_of(bytes(data[end + 2 :]))) not in (None, *genuine):
            net.layers["a"].on_payload(port, "b", payload, net.now)
    assert not [x for x in net.layers["a"].poll(net.now) if isinstance(x, SendToHost | TakePort)]
    assert net.counts["unauthentic"] > 100
