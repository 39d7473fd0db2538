from copy import copy
from dataclasses import replace
from functools import reduce
from operator import getitem
from random import Random

import pytest
from msgspec import msgpack

from local_agent.actions import ApplyRules, ReadRules, SendDatagram, SendReport
from local_agent.session import Session
from protocol.codec import decode, encode
from protocol.control import Halt, Links, Ping, Pong, Resume
from protocol.messages import Failed, InstallUpdate
from protocol.rules import WHOLE, Features
from tests.protocol.wire import INSTALL, JOIN, MATCHES, MESSAGES, RULE

KEY = bytes(32)
INSTALLS = [replace(each, stage=0) for each in MESSAGES if isinstance(each, InstallUpdate)]


def started(name="a", epoch=6, key=KEY, rules=(RULE,)):
    neighbours = {other: 1 for other in "abc" if other != name}
    session = Session(name, neighbours, dict.fromkeys(neighbours, key), Features())
    session.on_command(encode(Halt(epoch, {})), 0)
    session.poll(0)
    session.on_read(epoch, rules)
    session.on_command(encode(Resume(epoch, b"%d" % epoch, rules, (), MATCHES, ())), 0)
    session.poll(0)
    return session


def only(kind, actions):
    return [action for action in actions if isinstance(action, kind)]


def reports(session, now=0):
    return [decode(action.data) for action in only(SendReport, session.poll(now))]


def good_to_move(**how):
    """The datagram in which c tells a that the new lane is ready."""
    c = started("c", rules=(), **how)
    step = JOIN._replace(to="b", previous="a", last=True)
    c.on_command(encode(InstallUpdate(7, 0, (step,), (), (), {"b": 5})), 0)
    c.poll(0)
    c.on_applied(1, 0)
    return only(SendDatagram, c.poll(0))[0].data


@pytest.mark.parametrize(
    ("data", "flips"),
    [
        (good_to_move(), True),
        (good_to_move(key=b"x" * 32), False),
        (good_to_move(epoch=5), False),
        (good_to_move()[17:-16], False),
    ],
    ids=["genuine", "wrong key", "replayed from before a restart", "unsealed"],
)
def test_only_a_genuine_datagram_moves_a_flow(data, flips):
    a = started()
    a.on_command(encode(INSTALL), 0)
    a.on_datagram(data, 0)
    assert bool(a.poll(0)) is flips


def test_a_replay_is_not_even_acknowledged():
    a, data = started(), good_to_move()
    a.on_datagram(data, 0)
    assert only(SendDatagram, a.poll(0))
    a.on_datagram(data, 0)
    assert (a.poll(0), a.counts["replayed"]) == ([], 1)


def test_a_restarted_agent_acts_on_nothing_until_it_is_surveyed():
    a = Session("a", {"b": 1, "c": 1}, {"b": KEY, "c": KEY}, Features())
    a.poll(0)
    for command in (Resume(6, b"6", (), (("f", 0),), {}, ()), INSTALL):
        a.on_command(encode(command), 0)
    a.on_datagram(good_to_move(), 0)
    assert a.poll(0) == []
    a.on_command(encode(Ping(6, 2)), 0)
    assert not reports(a)[0].in_step


def test_a_halted_switch_is_read_only_once_it_has_answered_every_change():
    a = started()
    a.on_command(encode(INSTALL), 0)
    a.on_datagram(good_to_move(), 0)
    assert only(ApplyRules, a.poll(0))
    a.on_command(encode(Halt(8, {})), 0)
    assert a.poll(0) == []
    a.on_applied(1, 0)
    assert a.poll(0) == [ReadRules(8, {})]


def test_a_link_that_goes_down_stops_the_part_without_the_controller():
    a = started()
    a.on_command(encode(INSTALL), 0)
    a.on_link("c", up=False)
    assert reports(a) == [Links(down=("c",)), Failed(7, 0, "the link to c is down")]
    a.on_datagram(good_to_move(), 0)
    assert not only(ApplyRules, a.poll(0))


def leaves(value, path=()):
    if isinstance(value, list | dict):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from leaves(value[key], (*path, key))
    yield path


ODD = [-1, 0, 1, 2, 7, WHOLE, 2**64 - 1, -(2**63), 1e308, "", "b", "c", "f", [], None, True, False]


def test_no_command_however_odd_stops_an_agent(full):
    """Fields of well-formed messages are replaced, so that many get past the decoder."""
    random, good, taken = Random(0), good_to_move(), 0
    for _ in range(rounds := 10_000 if full else 500):
        raw = msgpack.decode(encode(random.choice([*MESSAGES, *INSTALLS * 5])))
        for _ in range(random.randint(1, 3)):
            *path, last = random.choice([*leaves(raw)][2:-1] or [(1,)])
            holder = reduce(getitem, path, raw)
            alike = [value for value in ODD if type(value) is type(holder[last])]
            holder[last] = copy(random.choice(alike * 10 + ODD))
        a = started()
        a.on_command(msgpack.encode(raw), 0)
        a.on_datagram(good, 0)
        for now in range(0, 1000, 200):
            for action in only(ApplyRules, a.poll(now)):
                a.on_applied(action.batch, now)
        a.on_command(encode(Ping(6, 1)), 1000)
        assert any(isinstance(report, Pong) for report in reports(a, 1000)), raw
        taken += not a.counts["garbage"]
    assert taken > rounds / 4
