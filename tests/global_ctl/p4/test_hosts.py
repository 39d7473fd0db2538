from ipaddress import ip_address

import pytest

from ezsegway.formats.matches import parse_match
from global_ctl.p4 import wire
from global_ctl.p4.fabric.hosts import pass_on
from global_ctl.p4.wire import Kind

HOSTS = [
    (("a", 1), parse_match({"ipv4_dst": "10.0.0.0/24"})),
    (("b", 1), parse_match({"ipv4_dst": "10.0.0.2"})),
    (("b", 5), parse_match({"ipv6_dst": "fd00::2"})),
    (("c", 1), parse_match({"ipv6_dst": "fd00::3"})),
]


def arp(target):
    return bytes(24) + ip_address(target).packed


def discovery(kind, destination, target):
    return (
        bytes(24) + ip_address(destination).packed + bytes([kind] * 8) + ip_address(target).packed
    )


@pytest.mark.parametrize(
    ("ethertype", "payload", "places"),
    [
        (0x0806, arp("10.0.0.2"), [("b", 1)]),
        (0x8100, b"\x00\x07\x08\x06" + arp("10.0.0.2"), [("b", 1)]),
        (0x0806, arp("10.0.0.9"), []),
        (0x0806, arp("10.0.0.2")[:-1], []),
        (0x86DD, discovery(135, "ff02::1:ff00:3", "fd00::3"), [("c", 1)]),
        (0x86DD, discovery(136, "fd00::2", "fd00::3"), [("b", 5)]),
        (0x86DD, discovery(136, "fe80::1", "fd00::3"), [("b", 5), ("c", 1)]),
    ],
)
def test_a_frame_goes_to_the_other_hosts_that_may_have_the_address(ethertype, payload, places):
    frame = wire.frame(Kind.HOST_FRAME, ethertype, 1) + payload
    sent = pass_on("a", wire.message_of(frame), frame, HOSTS)
    assert [(switch, wire.message_of(x).index) for switch, x in sent] == places
    assert all(wire.payload_of(x) == payload for _, x in sent)
