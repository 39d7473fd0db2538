"""The entries of the P4 program's three tables."""

import zlib
from collections.abc import Iterable
from enum import Enum, auto
from hashlib import blake2b
from typing import NamedTuple

from global_ctl.p4 import wire
from protocol.rules import Match

PORTS, RULES, HOSTS = "ez_ports", "ez_rules", "ez_hosts"
_HAS_VLAN = 0x1000


class MatchKind(Enum):
    EXACT = auto()
    TERNARY = auto()
    RANGE = auto()


class Table(NamedTuple):
    keys: dict[str, tuple[MatchKind, int]]
    """Each with its bits."""
    action: str
    parameters: dict[str, int]


class Entry(NamedTuple):
    table: str
    key: tuple[tuple[int, int], ...]
    """For each of the table's keys: a value and 0, a value and its mask, or a range's two ends."""
    priority: int
    """The highest wins. 0 in a table with only exact keys."""
    data: tuple[int, ...]


class Write(NamedTuple):
    """Insert these entries, or delete them."""

    insert: bool
    entries: tuple[Entry, ...]


class ReadTables:
    """Asks for every entry that the switch holds."""


Operation = bytes | Write | ReadTables
"""For a switch: a frame to its controller port, or a call. A call ends before the next starts."""

_HEADER_BITS = {
    "eth_src": 48,
    "eth_dst": 48,
    "eth_type": 16,
    "vlan_vid": 13,
    "ip_dscp": 6,
    "ip_proto": 8,
    "ip_src": 128,
    "ip_dst": 128,
    "transport": 48,
}
_HEADER_KEYS = {name: (MatchKind.TERNARY, bits) for name, bits in _HEADER_BITS.items()}
_RULE_KEYS = {
    "tag": (MatchKind.EXACT, 12),
    "ceiling": (MatchKind.RANGE, 32),
    "in_port": (MatchKind.TERNARY, 9),
}
TABLES = {
    PORTS: Table({"port": (MatchKind.EXACT, 9)}, "ez_link", {"id": 32}),
    RULES: Table(
        _RULE_KEYS | _HEADER_KEYS, "ez_route", {"flow": 64, "rule": 16, "priority": 32, "salt": 32}
    ),
    HOSTS: Table(_HEADER_KEYS, "ez_deliver", {"port": 8}),
}
_PARTS = {
    "ipv4_src": ("ip_src", 0),
    "ipv4_dst": ("ip_dst", 0),
    "ipv6_src": ("ip_src", 64),
    "ipv6_src_low": ("ip_src", 0),
    "ipv6_dst": ("ip_dst", 64),
    "ipv6_dst_low": ("ip_dst", 0),
    "tcp_src": ("transport", 32),
    "udp_src": ("transport", 32),
    "tcp_dst": ("transport", 16),
    "udp_dst": ("transport", 16),
    "icmpv4_type": ("transport", 8),
    "icmpv6_type": ("transport", 8),
    "icmpv4_code": ("transport", 0),
    "icmpv6_code": ("transport", 0),
}
"""The match fields that are part of a key with another name, each with its lowest bit there."""


def switch_id(name: str) -> int:
    """What a switch calls itself in an ECHO. It also salts the switch's hash."""
    return zlib.crc32(name.encode())


def flow_id(flow: str, match: Match) -> int:
    """What an entry holds in place of its flow's name."""
    text = repr((flow, sorted(map(tuple, match))))
    return int.from_bytes(blake2b(text.encode(), digest_size=8).digest())


def unmatchable(match: Match) -> str | None:
    """Why the program cannot match on this, if it cannot."""
    fields = {name: value for name, value, _ in match}
    if fields.get("vlan_vid", 0) >= wire.FIRST_VLAN:
        return f"the P4 program keeps the VLAN ids from {wire.FIRST_VLAN} for its tags"
    if fields.get("eth_type") == wire.ETHERTYPE:
        return f"the P4 program keeps the EtherType {wire.ETHERTYPE:#x} for its messages"
    if fields.get("in_port", 0) > wire.MAX_PORTS:
        return f"the P4 program has no port above {wire.MAX_PORTS}"
    return None


def standing_entries(
    switch: str, links: Iterable[int], hosts: Iterable[tuple[int, Match]]
) -> set[Entry]:
    """For the ports toward neighbours, and for each host's port and match. Of two hosts, that
    whose match has more bits wins."""
    delivering = {}
    for port, match in hosts:
        key = _key(match, dict.fromkeys(_HEADER_KEYS, (0, 0)))
        bits = sum(mask.bit_count() for _, mask in key)
        delivering[key] = Entry(HOSTS, key, 1 + bits, (port,))
    ports = {Entry(PORTS, ((port, 0),), 0, (switch_id(switch),)) for port in links}
    return ports.union(delivering.values())


def rule_entry(switch: str, flow: str, tag: int, match: Match, index: int, level: int) -> Entry:
    """The entry that leads to the rule in the registers at `index`.

    No two have one priority. A packet that finds the rule empty is looked up again with that
    priority as its ceiling, and so meets each entry that it matches in turn.
    """
    priority = 1 + level * wire.MAX_RULES + index
    fields = dict.fromkeys(["in_port", *_HEADER_KEYS], (0, 0)) | {"vlan_vid": (0, _HAS_VLAN)}
    key = (tag, 0), (priority + 1, wire.TOP_PRIORITY), *_key(match, fields)
    return Entry(RULES, key, priority, (flow_id(flow, match), index, priority, switch_id(switch)))


def rule_of(entry: Entry) -> tuple[int, int, int]:
    """The `flow_id`, the tag and the index of a `rule_entry`."""
    return entry.data[0], entry.key[0][0], entry.data[1]


def _key(match: Match, key: dict[str, tuple[int, int]]) -> tuple[tuple[int, int], ...]:
    """`key`, with the match's bits added."""
    for field, value, mask in match:
        name, shift = _PARTS.get(field, (field, 0))
        if name == "vlan_vid":
            value, mask = value | _HAS_VLAN, mask | _HAS_VLAN
        if name in key:
            full = (1 << TABLES[RULES].keys[name][1]) - 1
            key[name] = key[name][0] | value << shift, key[name][1] | mask << shift & full
    return tuple(key.values())
