from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from os_ken.lib.packet import packet_utils
from os_ken.lib.packet.packet import Packet

from deploy.labs.emulation import frames
from deploy.labs.emulation.matches import with_matches
from deploy.labs.emulation.probes import probes
from ezsegway.formats.matches import format_match, parse_match
from global_ctl.matches import check_overlaps
from tests.support import scenario

GIVEN = [
    {"udp_dst": 5002},
    {"udp_src": 53},
    {"ip_proto": 17},
    {"tcp_src": "0/0x8000", "ipv4_src": "10.0.0.0/24"},
    {"ipv4_dst": "10.0.0.0/8"},
    {"ip_dscp": 0},
    {"eth_type": 0x0800},
    {"eth_src": "0a:00:00:00:00:01"},
    {"eth_dst": "00:00:00:00:00:00/01:00:00:00:00:00"},
]
OFFSETS = {
    "eth_dst": (0, 6),
    "eth_src": (6, 12),
    "eth_type": (12, 14),
    "ip_dscp": (15, 16),
    "ip_proto": (23, 24),
    "ipv4_src": (26, 30),
    "ipv4_dst": (30, 34),
    "udp_src": (34, 36),
    "udp_dst": (36, 38),
    "tcp_src": (34, 36),
    "tcp_dst": (36, 38),
}


def satisfies(frame, match):
    def field(name):
        return int.from_bytes(frame[slice(*OFFSETS[name])]) >> 2 * (name == "ip_dscp")

    return all(field(name) & mask == value for name, value, mask in match)


@settings(max_examples=40)
@given(st.lists(st.sampled_from(GIVEN), max_size=3))
def test_a_made_up_flow_and_its_packets_belong_to_no_other(matches):
    # The given flows share no switch with each other, and each shares one with the rest.
    own = [
        (f"own{i}", 1, p, p, {"match": m})
        for i, (p, m) in enumerate(zip(["ax", "by", "cz"], matches, strict=False))
    ]
    before = scenario(("one", 1, "abc", "abc"), ("two", 1, "", "abc"), *own)
    flows = with_matches(before).flows
    assert flows[2:] == before.flows[2:]
    check_overlaps(flows)
    for flow in flows:
        assert parse_match(format_match(flow.match)) == flow.match
        frame = frames.build(flow.match, 2**40, Random(1))
        assert satisfies(frame, flow.match) and frames.number_of(frame) == 2**40
        assert [x for x in flows[:2] if x is not flow and satisfies(frame, x.match)] == []


def test_the_usual_match_is_udp_between_the_hosts_with_varied_source_ports():
    (flow,) = with_matches(scenario(("f", 1, "ab", "ab"))).flows
    hosts = {"ipv4_src": "10.0.0.1", "ipv4_dst": "10.0.0.2"}
    assert flow.match == parse_match(hosts | {"udp_dst": 5001})
    random = Random(0)
    built = [frames.build(flow.match, number, random) for number in range(100)]
    assert len({frame[34:36] for frame in built}) > 90
    assert {packet_utils.checksum(frame[14:34]) for frame in built} == {0}


@pytest.mark.parametrize("given", [["eth_src=0/1", "eth_src=1/1"], ["in_port=1"]])
def test_where_matches_cover_every_packet_a_made_up_one_has_priority(given):
    own = ((text, 1, "ab", "ab", {"match": text, "priority": 7}) for text in given)
    flows = with_matches(scenario(*own, ("f", 1, "", "ab"))).flows
    assert flows[-1].match and flows[-1].priority == 8


@pytest.mark.parametrize(
    ("text", "layers"),
    [
        (
            "tcp6,dl_vlan=7,nw_tos=32,ipv6_dst=2001:db8::1,tp_dst=80",
            {
                "vlan": {"vid": 7},
                "ipv6": {"dst": "2001:db8::1", "traffic_class": 32},
                "tcp": {"dst_port": 80},
            },
        ),
        ("icmp,icmp_type=42,icmp_code=1", {"ipv4": {}, "icmp": {"type": 42, "code": 1}}),
        ("icmp6", {"ipv6": {}, "icmpv6": {"type_": 128}}),
    ],
)
def test_another_parser_finds_the_fields_in_a_frame(text, layers):
    parsed = Packet(frames.build(parse_match(text), 0, Random(0)))
    found = {type(layer).__name__: layer for layer in parsed}
    for name, fields in layers.items():
        assert {key: getattr(found[name], key) for key in fields} == fields


RIVALS = [*GIVEN, *({"ipv4_dst": x} for x in ("10.0.0.0/24", "10.128.0.0/9", "10.64.0.0/10"))]


@settings(max_examples=40)
@given(st.lists(st.sampled_from(RIVALS), min_size=2, max_size=6))
def test_a_flows_packets_avoid_the_flows_that_beat_it(matches):
    entries = [(str(i), 1, "ab", "ab", {"match": x, "priority": i}) for i, x in enumerate(matches)]
    flows, random = scenario(*entries).flows, Random(0)
    found = probes(flows)

    def owners(match):
        built = (frames.build(match, 0, random) for _ in range(10))
        return {max(f.priority for f in flows if satisfies(frame, f.match)) for frame in built}

    for flow in flows:
        if flow.id in found:
            assert owners(found[flow.id].match) == {flow.priority}
        else:
            assert flow.priority not in owners(flow.match)
