"""Ethernet frames that satisfy a match, and end in a number."""

import struct
from random import Random

from deploy.labs.emulation.matches import IPV4, IPV6, TCP, UDP
from protocol.rules import FIELD_BITS, Match

_STAMP = struct.Struct("!4sQ")
_MAGIC = b"ezsw"
_IP_HEADER = struct.Struct("!BBHIBBHII")
_IPV6_HEADER = struct.Struct("!IHBB4Q")
_IPV6_ADDRESSES = "ipv6_src", "ipv6_src_low", "ipv6_dst", "ipv6_dst_low"
_VLAN_TYPE = 0x8100
_ICMP = {(IPV4, 1): "icmpv4", (IPV6, 58): "icmpv6"}
_PAYLOAD = 48
_CHECKSUM_AT = {TCP: 16, UDP: 6}
_UNVARIED = {
    # No host has these addresses, so none answers.
    "eth_src": 0x0A_00_00_00_00_01,
    "eth_dst": 0x0A_00_00_00_00_02,
    "eth_type": IPV4,
    "ip_dscp": 0,
    "ip_proto": UDP,
    "icmpv4_type": 8,
    "icmpv4_code": 0,
    "icmpv6_type": 128,
    "icmpv6_code": 0,
}


def build(match: Match, number: int, random: Random) -> bytes:
    """The address and port bits that the match leaves free are random, so that a switch that
    splits by hash sees many connections."""
    fixed = {name: (value, mask) for name, value, mask in match}

    def field(name: str) -> int:
        value, mask = fixed.get(name, (0, 0))
        free = _UNVARIED[name] if name in _UNVARIED else random.getrandbits(FIELD_BITS[name])
        return value | free & ~mask

    eth_type, protocol = field("eth_type"), field("ip_proto")
    headers = field("eth_dst").to_bytes(6) + field("eth_src").to_bytes(6)
    if "vlan_vid" in fixed:
        priority = random.getrandbits(3)
        headers += struct.pack("!HH", _VLAN_TYPE, priority << 13 | field("vlan_vid"))
    headers += eth_type.to_bytes(2)
    if eth_type == IPV4:
        size = _IP_HEADER.size + _PAYLOAD
        start = 0x45, field("ip_dscp") << 2, size, 0, 64, protocol
        addresses = field("ipv4_src"), field("ipv4_dst")
        # Summing 16-bit words in ones' complement is taking the remainder by 0xFFFF.
        checksum = -int.from_bytes(_IP_HEADER.pack(*start, 0, *addresses)) % 0xFFFF
        headers += _IP_HEADER.pack(*start, checksum, *addresses)
    elif eth_type == IPV6:
        first_word = 6 << 28 | field("ip_dscp") << 22
        headers += _IPV6_HEADER.pack(
            first_word, _PAYLOAD, protocol, 64, *map(field, _IPV6_ADDRESSES)
        )
    transport = b""
    if icmp := _ICMP.get((eth_type, protocol)):
        transport = bytes([field(f"{icmp}_type"), field(f"{icmp}_code")])
    elif eth_type in (IPV4, IPV6) and protocol == UDP:
        transport = struct.pack("!HHH", field("udp_src"), field("udp_dst"), _PAYLOAD)
    elif eth_type in (IPV4, IPV6) and protocol == TCP:
        transport = struct.pack("!HH8xB", field("tcp_src"), field("tcp_dst"), 5 << 4)
    return headers + transport.ljust(_PAYLOAD - _STAMP.size, b"\0") + _STAMP.pack(_MAGIC, number)


def take_vlan(frame: bytes) -> tuple[int | None, bytes]:
    """The frame's VLAN id, if it has one, and the frame without that header."""
    if int.from_bytes(frame[12:14]) != _VLAN_TYPE:
        return None, frame
    return int.from_bytes(frame[14:16]) & 0xFFF, frame[:12] + frame[16:]


def without_checksums(frame: bytes) -> bytes:
    """Of an untagged frame from `build`. A switch that rewrites a field also changes these."""
    bare = bytearray(frame)
    eth_type = int.from_bytes(bare[12:14])
    if eth_type == IPV4:
        bare[24:26] = bytes(2)
    if eth_type in (IPV4, IPV6):
        protocol = bare[23 if eth_type == IPV4 else 20]
        at = len(bare) - _PAYLOAD + _CHECKSUM_AT.get(protocol, 2)
        bare[at : at + 2] = bytes(2)
    return bytes(bare)


def number_of(frame: bytes) -> int | None:
    """The number of one of our frames, whatever headers it has gained on the way."""
    stamp = frame[-_STAMP.size :]
    if len(stamp) == _STAMP.size and stamp.startswith(_MAGIC):
        return int(_STAMP.unpack(stamp)[1])
    return None
