import pytest

from deploy.labs.emulation.network import link_ports
from global_ctl import strategies
from global_ctl.options import Options
from global_ctl.p4 import wire
from global_ctl.p4.driver import PacketDriver
from global_ctl.p4.packets import to_packets
from global_ctl.p4.wire import Kind, StatusHeader
from tests.support import scenario

EPOCH = wire.epoch_of(1, 0)


@pytest.fixture
def driver():
    """It has sent two tasks each to a and c. GoodToMove goes from c to a."""
    update = scenario(("f", 1, "ab", "acb"), ("g", 1, "ab", "acb"))
    stages = strategies.prepare(update, "segway", Options()).driver
    driver = PacketDriver(stages, to_packets(update, stages, link_ports(update.network)), 100)
    assert sorted(sent(driver, 0)) == [(s, Kind.INSTALL_UPDATE, i) for s in "ac" for i in (0, 1)]
    return driver


def sent(driver, now):
    return [(switch, *wire.message_of(frame)[1::2]) for switch, frame in driver.poll(now)]


def report(driver, switch, installed, finished, now, epoch=EPOCH):
    status = StatusHeader(0, 2, installed, finished, 0)
    driver.on_report(switch, wire.frame(Kind.STATUS, epoch, 0, status), now)


def test_it_finishes_when_every_switch_has(driver):
    report(driver, "c", 2, 2, 10)
    report(driver, "a", 2, 1, 10)
    assert driver.waiting_for == ["a"]
    report(driver, "a", 2, 2, 20)
    assert driver.finished
    assert sent(driver, 1000) == []


def test_silence_brings_a_resend_to_those_who_owe_and_those_who_signal_them(driver):
    report(driver, "c", 2, 2, 50)
    assert (sent(driver, 149), driver.deadline) == ([], 150)
    assert sorted(sent(driver, 150)) == [("a", Kind.RESEND, 0), ("c", Kind.RESEND, 0)]


def test_a_switch_whose_signals_have_all_arrived_is_left_alone(driver):
    report(driver, "a", 2, 2, 0)
    assert sent(driver, 100) == [("c", Kind.RESEND, 0)]


def test_lost_tasks_are_sent_again_from_the_first_that_is_missing(driver):
    report(driver, "a", 1, 0, 10)
    assert sent(driver, 10) == [("a", Kind.INSTALL_UPDATE, 1)]
    report(driver, "c", 2, 2, 10, epoch=0)
    assert sent(driver, 10) == [("c", Kind.INSTALL_UPDATE, 0), ("c", Kind.INSTALL_UPDATE, 1)]


def test_only_news_counts_as_progress(driver):
    report(driver, "a", 2, 1, 10)
    report(driver, "a", 2, 1, 20)
    assert driver.progress_at == 10


def test_a_switch_that_is_ahead_fails_the_update(driver):
    report(driver, "a", 2, 2, 10, epoch=wire.epoch_of(7, 0))
    assert driver.failure == "a: stale: it has reached update 7"
