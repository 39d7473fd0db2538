from global_ctl.p4 import wire
from global_ctl.p4.fabric.requests import Requests


def test_lost_requests_are_asked_again_and_the_answers_come_in_order():
    asked = [wire.frame(wire.Kind.STATUS, 0, n) for n in range(100)]
    got = []

    def procedure():
        got.extend((yield asked))

    requests, now, bursts = Requests(procedure()), 0.0, []
    while frames := requests.poll(now):
        bursts.append(len(frames))
        for frame in frames[::-2]:
            requests.on_answer(wire.message_of(frame), frame + b"!", now)
        now = requests.deadline or now
    assert requests.finished
    assert got == [frame + b"!" for frame in asked]
    assert max(bursts) < 64
