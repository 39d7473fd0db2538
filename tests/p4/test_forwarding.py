from collections import Counter
from random import Random

import pytest

from deploy.labs.bmv2.tools import COMPILER, compile_program
from deploy.labs.emulation import frames
from ezsegway.formats.matches import parse_match
from global_ctl.p4.wire import CONTROLLER_PORT, MAX_HOPS, MAX_TAGS
from tests.p4.bench import ENDING, HOST, ROUTED, A, B, C, on_one_switch


def packet(match, seed=0):
    return frames.build(match, seed, Random(seed))


def tagged(frame, tag):
    return frame[:12] + b"\x81\x00" + tag.to_bytes(2) + frame[12:]


@pytest.mark.needs(COMPILER)
def test_the_program_compiles_without_warnings():
    assert compile_program().warnings == ""


@on_one_switch
def test_a_packet_follows_its_flows_rule_and_no_other(switch):
    switch.load(0, (A, 0, 1))
    switch.load(MAX_TAGS, (B, 0, 1))
    first, second, ruleless = map(packet, ROUTED[:3])
    stranger = packet(parse_match({"udp_dst": 9}))
    assert switch.send(HOST, first, second, ruleless, stranger) == {A: [first], B: [second]}
    assert switch.send(CONTROLLER_PORT, first) == {}


@on_one_switch
def test_ip_options_are_kept_and_a_cut_packet_is_dropped(switch):
    switch.load(0, (A, 0, 1))
    plain = packet(ROUTED[0])
    longer = plain[:14] + b"\x46" + plain[15:34] + b"\x01" * 4 + plain[34:]
    assert switch.send(HOST, longer, plain[:30]) == {A: [longer]}


@on_one_switch
def test_tags_are_pushed_swapped_and_popped(switch):
    switch.load(0, (A, 3, 1))
    switch.load(3, (B, 5, 1))
    switch.load(5, (C, 0, 1))
    switch.load(MAX_TAGS, (C, 0, 1))
    plain = packet(ROUTED[0])
    assert switch.send(HOST, plain) == {A: [tagged(plain, 3)]}
    assert switch.send(A, tagged(plain, 3)) == {B: [tagged(plain, 5)]}
    assert switch.send(A, tagged(plain, 5)) == {C: [plain]}
    assert switch.send(A, tagged(plain, 4), tagged(plain, MAX_TAGS)) == {}
    assert switch.send(HOST, tagged(plain, 3)) == {}


@on_one_switch
def test_the_last_switch_delivers_whatever_the_tag(switch):
    plain = packet(ENDING)
    assert switch.send(A, plain, tagged(plain, 7)) == {HOST: [plain, plain]}


@on_one_switch
def test_a_split_follows_the_weights_and_keeps_each_connection_on_one_hop(switch):
    switch.load(0, (A, 0, 300_000_000), (C, 0, 0), (B, 0, 700_000_000))
    packets = [packet(ROUTED[0], seed) for seed in range(1000)]
    out = switch.send(HOST, *packets)
    assert out.keys() == {A, B}
    assert len(out[A]) == pytest.approx(300, abs=45)
    assert len(out[A]) + len(out[B]) == 1000
    assert switch.send(C, *packets) == out


@on_one_switch
def test_every_hop_of_a_full_rule_gets_its_share(switch):
    switch.load(0, *((A, tag + 1, 1) for tag in range(MAX_HOPS)))
    out = switch.send(HOST, *(packet(ROUTED[0], seed) for seed in range(100 * MAX_HOPS)))
    by_tag = Counter(frame[15] for frame in out[A])
    assert by_tag == pytest.approx(dict.fromkeys(range(1, MAX_HOPS + 1), 100), abs=35)
