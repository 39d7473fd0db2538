from collections import Counter

from protocol.channel import MAX_DATAGRAM, Channel
from protocol.security.seal import OVERHEAD
from tests.protocol.wire import GOOD


def pair(tries=3):
    return Channel("a", {"b": 5}, tries, Counter()), Channel("b", {"a": 5}, tries, Counter())


def take(channel, data, sender=None, room=True):
    return channel.receive(data, sender, lambda signals: room)


def test_signals_share_datagrams_that_fit_the_mtu():
    a, b = pair()
    signals = [GOOD._replace(move=move) for move in range(1000)]
    for signal in signals:
        a.send("b", signal)
    datagrams = [data for _, data in a.flush(0)]
    assert max(map(len, datagrams)) <= MAX_DATAGRAM <= 1500 - OVERHEAD - 48
    assert len(datagrams) <= 16
    assert [signal for data in datagrams for _, signal in take(b, data)] == signals


def test_a_datagram_is_sent_again_until_it_is_acknowledged():
    a, b = pair()
    a.send("b", GOOD)
    (first,) = a.flush(0)
    assert (a.flush(39), a.deadline, a.flush(40)) == ([], 40, [first])
    take(b, first[1])
    ((_, ack),) = b.flush(45)
    assert (take(a, ack), a.deadline, a.flush(10_000), b.deadline) == ([], None, [], None)


def test_a_neighbour_is_unreachable_after_the_last_try():
    a, _ = pair()
    a.send("b", GOOD)
    sent = a.flush(0)
    while a.deadline:
        sent += a.flush(a.deadline)
    assert (len(sent), a.take_unreachable(), a.take_unreachable()) == (3, ["b"], [])


def test_garbage_and_a_borrowed_name_are_counted_and_dropped():
    a, b = pair()
    a.send("b", GOOD)
    ((_, data),) = a.flush(0)
    assert take(b, b"\xc1junk") == take(b, data, sender="c") == take(a, data) == []
    assert (b.counts["garbage"], a.counts["garbage"], b.flush(0)) == (2, 1, [])


def test_signals_without_room_are_not_acknowledged():
    a, b = pair()
    a.send("b", GOOD)
    assert (take(b, a.flush(0)[0][1], room=False), b.flush(0)) == ([], [])
