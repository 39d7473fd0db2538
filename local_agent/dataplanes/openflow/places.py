"""A flow's fields and its tag as an OpenFlow match, and back. The tag is the VLAN id, and tag 0
is no VLAN header."""

import struct
from collections.abc import Iterable
from ipaddress import IPv4Address
from typing import Any, NamedTuple

from local_agent.dataplanes.openflow.wire.codec import Codec
from protocol.rules import FIELD_BITS, Field, Match

ANY_TAG = -1
"""Any but 0."""
VLAN_PRESENT = 0x1000
_BITS = {**FIELD_BITS, "vlan_vid": 13}


class Place(NamedTuple):
    """The packets that an entry takes."""

    match: Match
    tag: int

    @classmethod
    def of(cls, match: Iterable[Field], tag: int) -> "Place":
        return cls(tuple(sorted(field for field in match if field.mask)), tag)


def write_place(codec: Codec, place: Place, *, vlan: bool) -> Any:
    """An `OFPMatch` that is already encoded. Left to os-ken, which takes each address through
    text three times, the match would be most of the cost of a rule."""
    ofp, fields = codec.ofproto, list(place.match)
    if place.tag == ANY_TAG:
        fields.append(Field("vlan_vid", VLAN_PRESENT, VLAN_PRESENT))
    elif place.tag or vlan:
        fields.append(Field("vlan_vid", place.tag and VLAN_PRESENT | place.tag, 0x1FFF))
    body = b""
    # In the order of their codes, each field follows those that it depends on.
    for code, (name, value, mask) in sorted(
        (getattr(ofp, f"OFPXMT_OFB_{field.name.upper()}"), field) for field in fields
    ):
        size, masked = (_BITS[name] + 7) // 8, mask.bit_count() < _BITS[name]
        payload = value.to_bytes(size) + (mask.to_bytes(size) if masked else b"")
        header = struct.pack("!HBB", ofp.OFPXMC_OPENFLOW_BASIC, code << 1 | masked, len(payload))
        body += header + payload
    packed = struct.pack("!HH", ofp.OFPMT_OXM, 4 + len(body)) + body
    packed += bytes(-len(packed) % 8)

    def serialize(buffer: bytearray, offset: int) -> int:
        buffer[offset:] = packed
        return len(packed)

    match = codec.ofproto_parser.OFPMatch()
    match.serialize = serialize
    return match


def read_place(match: Any) -> Place | None:
    """None if it has a field that no flow can."""
    fields = dict(match.items())
    vlan = fields.pop("vlan_vid", 0)
    if not fields.keys() <= FIELD_BITS.keys():
        return None
    tag = ANY_TAG if isinstance(vlan, tuple) else vlan & ~VLAN_PRESENT
    return Place.of((_read_field(*field) for field in fields.items()), tag)


def _read_field(name: str, given: Any) -> Field:
    """os-ken gives addresses as text, and a mask as the second of a pair."""

    def read(value: int | str) -> int:
        if isinstance(value, int):
            return value
        return int(IPv4Address(value)) if "." in value else int(value.replace(":", ""), 16)

    value, mask = given if isinstance(given, tuple) else (given, (1 << FIELD_BITS[name]) - 1)
    return Field(name, read(value), read(mask))
