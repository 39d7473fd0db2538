"""Taking ARP and neighbour discovery to the hosts that have the address, with no flooding."""

from collections.abc import Iterable
from ipaddress import IPv6Address

from global_ctl.matches import overlapping
from global_ctl.p4 import wire
from global_ctl.p4.wire import Kind, MessageHeader
from protocol.rules import Field, Match

Place = tuple[str, int]
"""A switch and a port."""

_IPV4, _ARP, _VLAN, _IPV6 = 0x0800, 0x0806, 0x8100, 0x86DD
_SOLICITATION = 135
_HALF = (1 << 64) - 1


def pass_on(
    switch: str, message: MessageHeader, frame: bytes, hosts: Iterable[tuple[Place, Match]]
) -> list[tuple[str, bytes]]:
    """What to send to which switch, for a HOST_FRAME from `switch`."""
    payload = wire.payload_of(frame)
    wanted = _wanted(message.epoch, payload)
    places = {place for place, _ in overlapping(hosts, [(None, wanted)])} if wanted else set()
    return [
        (other, frame[:12] + wire.frame(Kind.HOST_FRAME, message.epoch, port)[12:] + payload)
        for other, port in sorted(places - {(switch, message.index)})
    ]


def _wanted(ethertype: int, packet: bytes) -> Match:
    """The traffic that the frame's receiver would take."""
    if ethertype == _VLAN:
        vlan = Field("vlan_vid", int.from_bytes(packet[:2]) & 0xFFF, 0xFFF)
        inner = int.from_bytes(packet[2:4])
        wanted = () if inner == _VLAN else _wanted(inner, packet[4:])
        return wanted and (*wanted, vlan)
    if ethertype == _ARP and len(packet) >= 28:
        target = int.from_bytes(packet[24:28])
        return Field("eth_type", _IPV4, 0xFFFF), Field("ipv4_dst", target, 0xFFFFFFFF)
    if ethertype != _IPV6 or len(packet) < 64:
        return ()
    family = Field("eth_type", _IPV6, 0xFFFF)
    address = IPv6Address(packet[48:64] if packet[40] == _SOLICITATION else packet[24:40])
    if address.is_link_local or address.is_multicast:
        # No site lists these, so any IPv6 host may be meant.
        return (family,)
    high, low = int(address) >> 64, int(address) & _HALF
    return family, Field("ipv6_dst", high, _HALF), Field("ipv6_dst_low", low, _HALF)
