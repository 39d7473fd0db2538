"""Flow entries on the wire, packed and read by hand.

There are thousands to an update, and os-ken's objects would be most of their cost. Reading takes
no more than it needs, so someone else's entry may have any fields and any actions.
"""

import struct
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

from local_agent.dataplanes.openflow.wire.codec import HEADER, OPENFLOW_13
from protocol.rules import FIELD_BITS, Field, Match

ADD, DELETE_STRICT = 0, 4
CHECK_OVERLAP = 2
DESCRIPTIONS, COUNT = 1, 2
VLAN_PRESENT = 0x1000
BITS = {**FIELD_BITS, "vlan_vid": 13}

_CODES = {
    "in_port": 0,
    "eth_dst": 3,
    "eth_src": 4,
    "eth_type": 5,
    "vlan_vid": 6,
    "ip_dscp": 8,
    "ip_proto": 10,
    "ipv4_src": 11,
    "ipv4_dst": 12,
    "tcp_src": 13,
    "tcp_dst": 14,
    "udp_src": 15,
    "udp_dst": 16,
    "icmpv4_type": 19,
    "icmpv4_code": 20,
    "ipv6_src": 26,
    "ipv6_dst": 27,
    "icmpv6_type": 29,
    "icmpv6_code": 30,
}
_IPV6 = "ipv6_src", "ipv6_dst"
_NARROW = frozenset(_CODES.keys() - _IPV6)
_HALF = 64
_NAMES = {code: name for name, code in _CODES.items()}
_BASIC_CLASS, _OXM_MATCH, _FLOW_MOD, _MULTIPART_REQUEST = 0x8000, 1, 14, 18
_NONE = 0xFFFFFFFF
"""No buffer, any port and any group."""
_WHOLE_COOKIE = 2**64 - 1
_FLOW_COUNT, _BYTE_COUNT = 3, 5
_TLV = struct.Struct("!HBB")
_MATCH = _ACTION = struct.Struct("!HH")
_SET_FIELD, _EXPERIMENTER = 25, 0xFFFF
_REG_LOAD2 = struct.pack("!IH", 0x2320, 33)
_MOD = struct.Struct("!QQBBHHHIIIHH")
_REQUEST = struct.Struct("!H6xB3xII4xQQ")
_DESCRIPTION_13 = struct.Struct("!12xH10xQ16x")
_DESCRIPTION_15 = struct.Struct("!6xH8xQ")


class FlowRecord(NamedTuple):
    priority: int
    cookie: int
    match: Match | None
    """None if it has a field that no entry of the agent's can."""
    instructions: bytes


@lru_cache(1024)
def exact(name: str, value: int) -> Field:
    return Field(name, value, (1 << BITS[name]) - 1)


def pack_match(fields: Sequence[Field]) -> bytes:
    body = b"".join(_pack_fields(fields))
    return _MATCH.pack(_OXM_MATCH, 4 + len(body)) + body + bytes(-(4 + len(body)) % 8)


def _pack_fields(fields: Sequence[Field]) -> list[bytes]:
    tlvs = [_pack_field(field) for field in fields if field.name in _NARROW]
    if len(tlvs) < len(fields):
        tlvs += filter(None, (_pack_ipv6(name, fields) for name in _IPV6))
    # In the order of their codes, each field follows those that it depends on.
    return sorted(tlvs)


@lru_cache(1024)
def _pack_field(field: Field) -> bytes:
    return _pack_tlv(*field, BITS[field.name])


def _pack_ipv6(name: str, fields: Iterable[Field]) -> bytes | None:
    """An address from its two halves, of which either may be missing."""
    halves = [(x, _HALF * (x.name == name)) for x in fields if x.name in (name, f"{name}_low")]
    value, mask = (
        sum(x.value << shift for x, shift in halves),
        sum(x.mask << shift for x, shift in halves),
    )
    return _pack_tlv(name, value, mask, 2 * _HALF) if halves else None


def _pack_tlv(name: str, value: int, mask: int, bits: int) -> bytes:
    size, masked = (bits + 7) // 8, mask.bit_count() < bits
    payload = value.to_bytes(size) + (mask.to_bytes(size) if masked else b"")
    return _TLV.pack(_BASIC_CLASS, _CODES[name] << 1 | masked, len(payload)) + payload


def pack_rewrite(version: int, fields: Sequence[Field]) -> list[bytes]:
    """An action that sets each field. `set_field` takes a mask only from OpenFlow 1.5 on. Before
    that, Open vSwitch has its own `reg_load2` for it."""
    actions = []
    for tlv in _pack_fields(fields):
        own = tlv[2] & 1 and version == OPENFLOW_13
        kind, head = (_EXPERIMENTER, _REG_LOAD2) if own else (_SET_FIELD, b"")
        body = head + tlv + bytes(-(4 + len(head) + len(tlv)) % 8)
        actions.append(_ACTION.pack(kind, 4 + len(body)) + body)
    return actions


def read_match(data: bytes, start: int) -> tuple[Match | None, int]:
    """The match that begins at `start`, with its fields sorted, and where it ends."""
    fields = []
    tlvs, end = _tlvs(data, start)
    for kind, code, masked, payload in tlvs:
        if kind != _BASIC_CLASS or code not in _NAMES:
            return None, end
        name, size = _NAMES[code], len(payload) >> masked
        value, bits = int.from_bytes(payload[:size]), BITS[name] << (name in _IPV6)
        mask = int.from_bytes(payload[size:]) if masked else (1 << bits) - 1
        if name in _IPV6:
            high, low = zip(divmod(value, 1 << _HALF), divmod(mask, 1 << _HALF), strict=True)
            fields += [x for x in (Field(name, *high), Field(f"{name}_low", *low)) if x.mask]
        else:
            fields.append(Field(name, value, mask))
    return tuple(sorted(fields)), end


def read_in_port(data: bytes, start: int) -> tuple[int, int]:
    """The input port in the match that begins at `start`, or 0, and where the match ends."""
    tlvs, end = _tlvs(data, start)
    wanted = _BASIC_CLASS, _CODES["in_port"]
    return next((int.from_bytes(x[3]) for x in tlvs if x[:2] == wanted), 0), end


def flow_mod(
    version: int,
    command: int,
    table: int,
    cookie: int,
    priority: int,
    match: Match,
    instructions: bytes = b"",
    flags: int = 0,
) -> bytes:
    """A deletion takes only an entry with that very cookie."""
    mask = _WHOLE_COOKIE if command == DELETE_STRICT else 0
    head = _MOD.pack(cookie, mask, table, command, 0, 0, priority, _NONE, _NONE, _NONE, flags, 0)
    body = head + pack_match(match) + instructions
    return HEADER.pack(version, _FLOW_MOD, HEADER.size + len(body), 0) + body


def flows_request(
    version: int, kind: int, table: int, match: Match = (), cookie: int = 0, cookie_mask: int = 0
) -> bytes:
    """Asks for the `DESCRIPTIONS`, or the `COUNT`, of the entries within a match."""
    body = _REQUEST.pack(kind, table, _NONE, _NONE, cookie, cookie_mask) + pack_match(match)
    return HEADER.pack(version, _MULTIPART_REQUEST, HEADER.size + len(body), 0) + body


def read_flow(version: int, record: bytes) -> FlowRecord:
    """One record of the reply to a `flows_request` for `DESCRIPTIONS`."""
    layout = _DESCRIPTION_13 if version == OPENFLOW_13 else _DESCRIPTION_15
    priority, cookie = layout.unpack_from(record)
    match, end = read_match(record, layout.size)
    if version != OPENFLOW_13:
        _, end = _tlvs(record, end)  # The entry's counters.
    return FlowRecord(priority, cookie, match, record[end:])


def read_byte_count(version: int, record: bytes) -> tuple[int, int]:
    """The cookie and the bytes counted, from a record as for `read_flow`."""
    if version == OPENFLOW_13:
        return _DESCRIPTION_13.unpack_from(record)[1], int.from_bytes(record[40:48])
    start = _DESCRIPTION_15.size
    counters, _ = _tlvs(record, start + (_MATCH.unpack_from(record, start)[1] + 7) // 8 * 8)
    count = sum(int.from_bytes(x) for _, code, _, x in counters if code == _BYTE_COUNT)
    return _DESCRIPTION_15.unpack_from(record)[1], count


def read_flow_count(version: int, body: bytes) -> int:
    """From the body of the reply to a `flows_request` for the `COUNT`."""
    if version == OPENFLOW_13:
        return int.from_bytes(body[16:20])
    return sum(int.from_bytes(x) for _, code, _, x in _tlvs(body, 0)[0] if code == _FLOW_COUNT)


def _tlvs(data: bytes, start: int) -> tuple[list[tuple[int, int, bool, bytes]], int]:
    """The class, code, mask bit and payload of each field of a match or of statistics, and the
    end of the padding after them."""
    size = int.from_bytes(data[start + 2 : start + 4])
    at, end, found = start + 4, min(start + size, len(data)), []
    while at + _TLV.size <= end:
        kind, code, length = _TLV.unpack_from(data, at)
        at += _TLV.size + length
        found.append((kind, code >> 1, bool(code & 1), data[at - length : at]))
    return found, start + (size + 7) // 8 * 8
