"""Measured rates, from counters to warnings."""

import pytest

from global_ctl.model import MBPS
from global_ctl.service.state.traffic import Traffic
from global_ctl.service.storage.records import Request
from local_agent.runtime.meter import Counters, Meter
from protocol.codec import encode
from protocol.control import Rates
from tests.support import scenario


def test_a_rate_spans_the_last_readings_and_skips_a_counter_that_started_afresh():
    meter, counts = Meter(), [0, 100, 300, 600, 50, 250]
    rates = [meter.take(Counters({"f": x}, {}), 2 * n).flows.get("f") for n, x in enumerate(counts)]
    assert rates == [None, 400, 600, 1000, None, 800]


def count(world, red, blue):
    rates = Rates({"red": red * MBPS, "blue": blue * MBPS}, {"b": red * MBPS, "c": blue * MBPS})
    world.controller.on_message("a", encode(rates), world.now)


@pytest.mark.parametrize(
    ("blue", "rates", "peaks"),
    [
        ("acd", (2, 2), []),
        ("acd", (4, 6), []),
        ("acd", (5, 6), ["a->c may carry 11 Mbps"]),
        ("abd", (4, 6), []),
        # The end fits, but by their given volumes neither flow waits for the other to leave.
        ("abd", (7, 7), ["a->c may carry 14 Mbps", "a->b may carry 14 Mbps"]),
    ],
)
def test_an_update_warns_when_the_rates_would_overload_a_link(site, blue, rates, peaks):
    update = scenario(("red", 2, "abd", "acd"), ("blue", 2, "acd", blue), cd=100, bd=100)
    count(world := site(update), *rates)
    ended = world.apply(Request(update))
    sentences = [f"at the measured rates, {x}, above its capacity of 10 Mbps" for x in peaks]
    assert (ended.state, sorted(ended.notes.get("warnings", []))) == ("done", sorted(sentences))


def test_an_absent_agents_rates_do_not_count(site):
    update = scenario(("red", 2, "abd", "abd"), ("blue", 2, "acd", "acd"))
    count(world := site(update), 5, 0)
    peers = world.controller.view.peers
    assert [Traffic(peers).measured(x).old[0].bps for x in update.flows] == [5 * MBPS, 0]
    world.crash_agent("a")
    world.run(most_ms=10_000)
    assert (Traffic(peers).rate(update.flows[0]), Traffic(peers).link_loads) == (None, {})
