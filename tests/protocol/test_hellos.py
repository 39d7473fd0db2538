from collections import Counter
from heapq import heappop, heappush

import pytest

from protocol.hellos import INTERVAL_MS, LinkMonitor
from protocol.security.link_auth import LinkAuth

KEYS = {"a": bytes(32)}, {"b": bytes(32)}


class Link:
    """Two monitors, a and b, at the ends of a link whose real delay they do not know."""

    def __init__(self, delay_ms=45):
        self.counts = Counter()
        self.ends = {
            "a": LinkMonitor({"b": 5}, LinkAuth("a", KEYS[1], self.counts)),
            "b": LinkMonitor({"a": 5}, LinkAuth("b", KEYS[0], self.counts)),
        }
        self.now, self.delay_ms = 0, delay_ms
        self.muted, self.stalled, self.sent, self._flying = set(), set(), [], []

    def run(self, ms):
        end = self.now + ms
        for self.now in range(self.now, end + 1):  # noqa: B020
            while self._flying and self._flying[0][0] <= self.now:
                _, sender, receiver, data = heappop(self._flying)
                self.ends[receiver].on_hello(sender, data, self.now)
            for name, monitor in self.ends.items():
                for receiver, data in monitor.poll(self.now):
                    self.sent.append((name, data))
                    if name not in self.muted:
                        heappush(self._flying, (self.now + self.delay_ms, name, receiver, data))
                if name not in self.stalled:
                    monitor.on_switch_answered()
        return self

    def unheard(self):
        return [name for name, monitor in self.ends.items() if monitor.unheard]


def test_one_round_trip_proves_a_link_and_gives_its_delay():
    link = Link().run(89)
    assert link.ends["a"].unproven == ("b",)
    link.run(1)
    assert [(x.unproven, *x.delays_ms.values()) for x in link.ends.values()] == [((), 45)] * 2


@pytest.mark.parametrize("muted", ["a", "b", "ab"])
def test_both_ends_notice_a_failure_in_either_direction_and_its_end(muted):
    link = Link().run(1000)
    assert link.unheard() == []
    link.muted = set(muted)
    assert link.run(850).unheard() == ["a", "b"]
    link.muted = set()
    assert link.run(400).unheard() == []


def test_a_stalled_switch_is_not_held_against_its_links():
    link = Link().run(1000)
    link.muted = link.stalled = {"a", "b"}
    assert link.run(5000).unheard() == []
    link.stalled = set()
    assert link.run(1000).unheard() == ["a", "b"]


def test_a_working_link_carries_one_hello_an_interval():
    link = Link().run(1000)
    link.sent.clear()
    assert len(link.run(int(10 * INTERVAL_MS)).sent) == 20


def test_recorded_and_forged_hellos_prove_nothing():
    recorded = [data for name, data in Link().run(1000).sent if name == "b"]
    link = Link()
    link.muted = {"b"}
    for data in recorded:
        link.run(100).ends["a"].on_hello("b", data, link.now)
    assert (link.ends["a"].unproven, link.counts) == (("b",), {})
    link.run(200)
    genuine = next(data for name, data in reversed(link.sent) if name == "b")
    damaged = [
        genuine[:i] + bytes([genuine[i] ^ 1]) + genuine[i + 1 :] for i in range(len(genuine))
    ]
    own = next(data for name, data in link.sent if name == "a")
    for data in [*damaged, genuine[:-1], b"", own]:
        link.ends["a"].on_hello("b", data, link.now)
    assert (link.ends["a"].unproven, link.counts["unauthentic"]) == (("b",), len(genuine) + 3)
    link.ends["a"].on_hello("b", genuine, link.now)
    assert link.ends["a"].unproven == ()


def test_a_port_that_comes_back_must_be_proven_again():
    link = Link().run(1000)
    for up in (False, True):
        link.ends["a"].on_port("b", up)
    assert link.ends["a"].unproven == ("b",)
    assert link.run(200).ends["a"].unproven == ()
