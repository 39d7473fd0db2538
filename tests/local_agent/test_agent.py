from dataclasses import replace

import pytest

from local_agent import agent as agent_module
from local_agent.actions import ApplyRules, SendDatagram, SendReport
from local_agent.agent import Agent
from protocol.channel import Datagram
from protocol.codec import decode, encode
from protocol.messages import Done, Failed, SetRules, SignalType, Unranked, Wait
from protocol.rules import WHOLE, Hop, Rule
from tests.protocol.wire import GOOD, INSTALL, JOIN, LEAVE, MATCHES, RULE

FLIP = ApplyRules(1, (Rule("f", 0, (Hop("c", 0, WHOLE),)),), MATCHES)


@pytest.fixture
def head():
    """Switch a, which sends flow f to b, and is to send it to c."""
    return Agent("a", {"b": 1, "c": 1}, [RULE])


def hear(agent, *signals, sender="c", number=1):
    agent.on_datagram(encode(Datagram(sender, number, (), signals)), 0)


def turn(agent, now=0):
    """The rule changes, the signals and the reports."""
    actions = agent.poll(now)
    sent = [(x.neighbour, decode(x.data)) for x in actions if isinstance(x, SendDatagram)]
    return (
        [x for x in actions if isinstance(x, ApplyRules)],
        [(to, signal.type) for to, datagram in sent for signal in datagram.signals],
        [decode(x.data) for x in actions if isinstance(x, SendReport)],
    )


def test_the_head_flips_on_good_to_move_and_sends_removing_once_confirmed(head):
    head.on_command(encode(INSTALL), 0)
    assert turn(head) == ([], [], [])
    hear(head, GOOD)
    assert turn(head) == ([FLIP], [], [])
    head.on_applied(1, 0)
    assert turn(head) == ([], [("b", SignalType.REMOVING)], [Done(7, 0)])


def test_a_signal_may_come_early_and_twice(head):
    hear(head, GOOD, GOOD)
    head.on_command(encode(INSTALL), 0)
    assert turn(head)[0] == [FLIP]
    hear(head, GOOD)
    assert turn(head) == ([], [], [])


def test_a_stale_signal_or_one_from_the_wrong_side_moves_nothing(head):
    head.on_command(encode(INSTALL), 0)
    hear(head, GOOD._replace(update=6))
    hear(head, GOOD, sender="b")
    assert (turn(head), head.counts["stale"]) == (([], [], []), 1)


def test_early_signals_are_bounded_and_do_not_crowd_out_this_stages(head, monkeypatch):
    monkeypatch.setattr(agent_module, "MAX_EARLY_SIGNALS", 5)
    head.on_command(encode(INSTALL), 0)
    for move in range(20):
        hear(head, GOOD._replace(update=9, move=move), number=move + 1)
    hear(head, GOOD, number=21)
    assert (head.counts["overflow"], turn(head)[0]) == (15, [FLIP])


def test_garbage_is_counted_and_dropped(head):
    head.on_command(b"\xc1", 0)
    head.on_command(encode(Done(1, 0)), 0)
    head.on_datagram(encode(INSTALL), 0)
    assert (head.poll(0), head.counts["garbage"]) == ([], 3)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"joins": (JOIN._replace(to="z"),)}, "z is not a neighbour"),
        ({"joins": (JOIN._replace(previous="z"),)}, "z is not a neighbour"),
        ({"joins": (JOIN, JOIN)}, "a lane has two steps"),
        ({"joins": (JOIN._replace(weight=0),)}, "out of range"),
        ({"joins": (JOIN._replace(tag=1),)}, "one move flips two rules"),
        ({"joins": (JOIN._replace(bps=6),)}, "1 bit/s over its capacity"),
        ({"leaves": (LEAVE._replace(next_tag=1),)}, "no rule here sends that much"),
        ({"waits": (Wait(0, 0, ""),)}, "never clears this switch"),
        ({"unranked": Unranked((), (), 150)}, "a priority for each"),
        ({"unranked": Unranked((0,), (), 0)}, "a priority for each"),
    ],
)
def test_an_inconsistent_part_is_rejected_whole(head, changes, reason):
    hear(head, GOOD)
    head.on_command(encode(replace(INSTALL, **changes)), 0)
    rules, signals, (report,) = turn(head)
    assert (rules, signals, head.table.rules()) == ([], [], [RULE])
    assert reason in report.reason


def test_a_stale_command_and_one_during_a_part_are_rejected(head):
    for command in (INSTALL, INSTALL, SetRules(8, 0, ())):
        head.on_command(encode(command), 0)
    assert [report.reason[:10] for report in turn(head)[2]] == ["stale: thi", "still busy"]


def test_a_later_confirmation_does_not_hide_a_rejection(head):
    for stage in (0, 1):
        head.on_command(encode(SetRules(1, stage, (RULE._replace(tag=stage + 1),))), 0)
        turn(head)
    head.on_rejected(1, "full", 0)
    head.on_applied(2, 0)
    head.on_command(encode(INSTALL), 0)
    assert turn(head) == ([], [], [Failed(1, 1, "full"), Failed(7, 0, "full")])
