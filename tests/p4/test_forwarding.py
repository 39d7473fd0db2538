import struct
from collections import Counter
from random import Random

import pytest

from deploy.labs.bmv2.tools import COMPILER, own_program
from deploy.labs.emulation import frames
from ezsegway.formats.matches import parse_match
from global_ctl.p4 import wire
from global_ctl.p4.entries import rule_entry, switch_id
from global_ctl.p4.wire import CONTROLLER_PORT, FIRST_VLAN, MAX_HOPS, Kind
from tests.p4.bench import ENDING, HOST, ROUTED, TAGS, A, B, C, on_one_switch


def packet(match, seed=0):
    return frames.build(match, seed, Random(seed))


def in_vlan(frame, vlan):
    return frame[:12] + b"\x81\x00" + vlan.to_bytes(2) + frame[12:]


def tagged(frame, tag):
    return in_vlan(frame, FIRST_VLAN - 1 + tag)


@pytest.mark.needs(COMPILER)
def test_the_program_compiles_without_warnings():
    assert own_program().warnings == ""


@on_one_switch
def test_a_packet_follows_its_flows_rule_and_no_other(switch):
    switch.load(0, (A, 0, 1))
    switch.load(TAGS, (B, 0, 1))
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
    switch.load(TAGS, (C, 0, 1))
    plain = packet(ROUTED[0])
    assert switch.send(HOST, plain) == {A: [tagged(plain, 3)]}
    assert switch.send(A, tagged(plain, 3)) == {B: [tagged(plain, 5)]}
    assert switch.send(A, tagged(plain, 5)) == {C: [plain]}
    assert switch.send(A, tagged(plain, 4), tagged(plain, TAGS)) == {}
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
    by_tag = Counter(frame[15] + 1 for frame in out[A])
    assert by_tag == pytest.approx(dict.fromkeys(range(1, MAX_HOPS + 1), 100), abs=35)


OWN = 100
"""A rule that no flow of `ROUTED` has."""


def ipv4(payload, protocol=17, ident=0, fragment=0, source=1):
    fields = 0x45, 20 + len(payload), ident, fragment, 64, protocol, source, 2
    return bytes(12) + b"\x08\x00" + struct.pack("!BxHHHBBxxII", *fields) + payload


def ipv6(payload, next_header=17, source=1):
    header = struct.pack("!IHBB", 6 << 28, len(payload), next_header, 64)
    return bytes(12) + b"\x86\xdd" + header + source.to_bytes(16) + bytes(16) + payload


def udp(source):
    return struct.pack("!HHI", source, 9, 0) + bytes(24)


def split_everything(switch):
    switch.insert(*(rule_entry("s", "f", 0, parse_match(x), OWN, 0) for x in ("ip", "ipv6")))
    switch.load(OWN, (A, 0, 1), (B, 0, 1))


def ways(switch, packets):
    out = switch.send(HOST, *packets)
    assert sum(map(len, out.values())) == len(packets)
    return {frame: port for port, sent in out.items() for frame in sent}


@on_one_switch
def test_a_ping_keeps_one_hop_among_other_traffic(switch):
    split_everything(switch)
    pings = [ipv4(struct.pack("!BxxxHH", 8, 1, n) + bytes(24), 1, ident=n) for n in range(40)]
    others = [ipv4(udp(n)) for n in range(40)]
    way = ways(switch, [frame for pair in zip(others, pings, strict=True) for frame in pair])
    assert len({way[frame] for frame in pings}) == 1
    assert {way[frame] for frame in others} == {A, B}


@on_one_switch
def test_ipv6_is_split_by_its_addresses_and_by_its_ports_behind_any_options(switch):
    split_everything(switch)
    options = bytes([60, 0]) + bytes(6) + bytes([17, 1]) + bytes(14)
    plain = [ipv6(udp(n)) for n in range(40)]
    longer = [ipv6(options + udp(n), 0) for n in range(40)]
    by_address = [ipv6(udp(1), source=n << 100) for n in range(1, 40)]
    way = ways(switch, plain + longer + by_address)
    assert [way[x] for x in plain] == [way[x] for x in longer]
    assert {way[x] for x in plain} == {way[x] for x in by_address} == {A, B}


@on_one_switch
def test_fragments_take_the_hop_of_their_connections_whole_datagrams(switch):
    split_everything(switch)

    def in_ipv4(n):
        first, last = ipv4(udp(n), ident=n, fragment=0x2000), ipv4(udp(7), ident=n, fragment=4)
        return ipv4(udp(n)), first, last

    def in_ipv6(n):
        first, last = (struct.pack("!BxHI", 17, offset, n) for offset in (1, 32))
        return ipv6(udp(n)), ipv6(first + udp(n), 44), ipv6(last + udp(7), 44)

    for forms in (in_ipv4, in_ipv6):
        way = ways(switch, [frame for n in range(30) for frame in forms(n)])
        assert {frozenset(way[x] for x in forms(n)) for n in range(30)} == {
            frozenset([A]),
            frozenset([B]),
        }


@on_one_switch
def test_a_match_on_ports_misses_every_fragment(switch):
    switch.insert(rule_entry("s", "f", 0, parse_match({"udp_dst": 9}), OWN, 0))
    switch.load(OWN, (A, 0, 1))
    whole = ipv4(udp(1))
    assert switch.send(HOST, whole, ipv4(udp(1), fragment=0x2000)) == {A: [whole]}


@on_one_switch
def test_each_match_field_takes_its_packets_and_no_others(switch):
    pairs = [
        ("tcp6,ipv6_dst=2001:db8::1:0/112,tp_dst=1", "tcp6,ipv6_dst=2001:db8::2:0/112,tp_dst=1"),
        ("udp6,ipv6_src=2001:db9::/32,tp_src=1", "udp6,ipv6_src=2001:dba::/32,tp_src=1"),
        ("icmp,icmp_type=3,icmp_code=1", "icmp,icmp_type=3,icmp_code=2"),
        ("icmp6,icmp_type=128", "icmp6,icmp_type=129"),
        ("tcp,dl_vlan=7,ip_dscp=5", "tcp,dl_vlan=8,ip_dscp=5"),
        ("tcp,nw_src=9.9.9.0/24,tp_src=7", "tcp,dl_vlan=9,nw_src=9.9.9.0/24,tp_src=7"),
        ("dl_type=0x1234,dl_src=02:00:00:00:00:01", "dl_type=0x1234,dl_dst=02:00:00:00:00:01"),
    ]
    for rule, texts in enumerate(pairs, OWN):
        match, other = map(parse_match, texts)
        switch.insert(rule_entry("s", "f", 0, match, rule, 0))
        switch.load(rule, (A, 2, 1))
        assert switch.send(HOST, packet(match), packet(other)) == {A: [tagged(packet(match), 2)]}


@on_one_switch
def test_the_highest_level_with_a_rule_takes_a_packet(switch):
    texts = "ip,nw_dst=0.0.0.2,in_port=1", "ip,nw_dst=0.0.0.0/24", "ip"
    for n, text in enumerate(texts):
        switch.insert(rule_entry("s", "f", 0, parse_match(text), OWN + n, 2 - n))
    frame = ipv4(udp(1))
    assert switch.send(HOST, frame) == {}
    for n, port in ((2, A), (1, B), (0, C)):
        switch.load(OWN + n, (port, 0, 1))
        assert switch.send(HOST, frame) == {port: [frame]}
    assert switch.send(A, frame) == {B: [frame]}


@on_one_switch
def test_arp_goes_to_the_controller_and_comes_back_unchanged(switch):
    for arp in (plain := b"\xff" * 12 + b"\x08\x06" + bytes(range(46)), in_vlan(plain, 7)):
        (wrapped,) = switch.send(HOST, arp)[CONTROLLER_PORT]
        assert wire.message_of(wrapped)[1:] == (Kind.HOST_FRAME, int.from_bytes(arp[12:14]), HOST)
        assert switch.send(CONTROLLER_PORT, wrapped) == {HOST: [arp]}
        assert switch.send(A, arp) == {}


@on_one_switch
def test_a_hello_crosses_a_link_and_returns_with_the_neighbours_id(switch):
    hello = wire.frame(Kind.HELLO, 0, A)
    assert switch.send(CONTROLLER_PORT, hello) == {A: [hello]}
    (echo,) = switch.send(B, hello)[B]
    assert switch.messages(C, echo) == [(CONTROLLER_PORT, Kind.ECHO, switch_id("s"), C)]
    assert switch.send(HOST, hello, echo) == {}
