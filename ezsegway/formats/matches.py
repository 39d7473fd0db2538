"""Reading and writing a match: an object of header fields, or a string as `ovs-ofctl` writes it."""

import re
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from typing import Any

from ezsegway.formats.limits import MAX_PRIORITY
from ezsegway.formats.match_values import WIDTHS, all_ones, format_value, parse_number, parse_value
from global_ctl.errors import InputError
from global_ctl.model import Flow
from global_ctl.phrases import listed, shown, suggestion
from protocol.rules import FIELD_BITS, Field, Match

_IPV4, _IPV6 = 0x0800, 0x86DD
_ICMP, _TCP, _UDP, _ICMPV6, _SCTP = 1, 6, 17, 58, 132
_OVS_NAMES = {
    "dl_src": "eth_src",
    "dl_dst": "eth_dst",
    "dl_type": "eth_type",
    "nw_proto": "ip_proto",
    "nw_src": "ipv4_src",
    "nw_dst": "ipv4_dst",
    "ip_src": "ipv4_src",
    "ip_dst": "ipv4_dst",
    "dl_vlan": "vlan_vid",
}
_SHORTHANDS = {
    "ip": {"eth_type": _IPV4},
    "ipv4": {"eth_type": _IPV4},
    "ipv6": {"eth_type": _IPV6},
    "icmp": {"eth_type": _IPV4, "ip_proto": _ICMP},
    "icmp6": {"eth_type": _IPV6, "ip_proto": _ICMPV6},
    "tcp": {"eth_type": _IPV4, "ip_proto": _TCP},
    "tcp6": {"eth_type": _IPV6, "ip_proto": _TCP},
    "udp": {"eth_type": _IPV4, "ip_proto": _UDP},
    "udp6": {"eth_type": _IPV6, "ip_proto": _UDP},
    "sctp": {"eth_type": _IPV4, "ip_proto": _SCTP},
    "sctp6": {"eth_type": _IPV6, "ip_proto": _SCTP},
    "arp": {"eth_type": 0x0806},
    "rarp": {"eth_type": 0x8035},
    "mpls": {"eth_type": 0x8847},
    "mplsm": {"eth_type": 0x8848},
}
_IMPLIED = {
    "ipv4": _SHORTHANDS["ipv4"],
    "ipv6": _SHORTHANDS["ipv6"],
    "icmpv4": _SHORTHANDS["icmp"],
    "icmpv6": _SHORTHANDS["icmp6"],
    "tcp": {"ip_proto": _TCP},
    "udp": {"ip_proto": _UDP},
}
"""By the first word of a field's name."""
_BY_PROTOCOL = ("tp_src", "tp_dst", "icmp_type", "icmp_code")
"""Names that stand for one field or another, depending on the rest of the match."""
FIELD_NAMES = (*WIDTHS, *_OVS_NAMES, *_BY_PROTOCOL, "nw_tos", "vlan_tci")
_KNOWN = (*FIELD_NAMES, *_SHORTHANDS)
_VLAN_PRESENT, _UNTAGGED = 0x1000, (0, 0)
_BEYOND_IP = ("tcp_", "udp_", "icmp")

_Given = Mapping[str, Any] | str
_Fields = dict[str, tuple[int, int]]
"""Value and mask, by the names of `WIDTHS`."""


def parse_match(given: _Given) -> Match:
    """The fields, with those that they imply: `udp_dst` implies UDP, over IPv4 unless another
    field says IPv6."""
    match, priority = parse_prioritised(given)
    if priority is not None:
        raise InputError("match: only a flow's match may hold a priority")
    return match


def parse_prioritised(given: _Given) -> tuple[Match, int | None]:
    """Also the priority, if the match has one among its fields, as `ovs-ofctl` puts it."""
    entries = list(_entries(given) if isinstance(given, str) else given.items())
    try:
        priorities = {parse_number(k, x, 0, MAX_PRIORITY) for k, x in entries if k == "priority"}
        if len(priorities) > 1:
            raise InputError("priority is given twice")
        fields = _fields([entry for entry in entries if entry[0] != "priority"])
    except InputError as error:
        raise InputError(f"match: {error}") from None
    return _in_halves(fields), min(priorities, default=None)


def format_match(match: Match) -> dict[str, int | str]:
    whole: _Fields = {}
    for part, value, mask in match:
        name = part.removesuffix("_low")
        shift = WIDTHS[name] - FIELD_BITS[name] if part == name else 0
        known_value, known_mask = whole.get(name, (0, 0))
        whole[name] = known_value | value << shift, known_mask | mask << shift
    return {name: format_value(name, *bits) for name, bits in whole.items()}


def fragment_warnings(flows: Iterable[Flow]) -> list[str]:
    """One sentence, if any of the flows is known by a header that fragments lack."""
    names = [f.id for f in flows if f.new and any(x.name.startswith(_BEYOND_IP) for x in f.match)]
    who = f"flows {listed(names)} match" if names[1:] else f"flow {listed(names)} matches"
    text = f"{who} on ports or ICMP types, and such a match misses IP fragments, even the first"
    return [text] if names else []


def _entries(text: str) -> Iterator[tuple[str, str | None]]:
    for word in re.findall(r"[^\s,]+", text):
        key, *value = re.split("[=:]", word, maxsplit=1)
        yield key, value[0] if value else None


def _fields(entries: list[tuple[str, Any]]) -> _Fields:
    fields: _Fields = {}
    needs_ip = None
    for key, given in sorted(entries, key=lambda entry: entry[0] in _BY_PROTOCOL):
        for name, bits in _meaning(key, given, fields).items():
            if fields.setdefault(name, bits) != bits:
                raise InputError(f"{key} contradicts another field about {name}")
            needs_ip = key if name.startswith("ip_") else needs_ip
    if needs_ip and fields.setdefault("eth_type", (_IPV4, 0xFFFF))[0] not in (_IPV4, _IPV6):
        raise InputError(f"{needs_ip} contradicts another field about eth_type")
    return fields


def _meaning(key: str, given: Any, others: _Fields) -> _Fields:
    """The fields that one entry sets."""
    if key in _SHORTHANDS:
        if given is not None and given is not True:
            raise InputError(f"{key} takes no value; in an object, write {key}: true")
        return _exactly(_SHORTHANDS[key])
    if key not in _KNOWN:
        if key in ("actions", "action"):
            raise InputError("a flow's paths say where it goes; leave out the actions")
        hint = suggestion(str(key), _KNOWN) or "; choose from " + ", ".join(WIDTHS)
        raise InputError(f"unknown field {shown(key)}{hint}")
    if given is None:
        raise InputError(f"{key} needs a value")
    if key == "nw_tos":
        dscp, ecn = divmod(parse_number(key, given, 0, 255), 4)
        if ecn:
            raise InputError(f"nw_tos: {shown(given)} has ECN bits; write ip_dscp: {dscp}")
        return _exactly({"ip_dscp": dscp})
    name = _by_protocol(key, others) if key in _BY_PROTOCOL else _OVS_NAMES.get(key, key)
    if name.startswith("vlan"):
        return {"vlan_vid": _vlan(key, given)}
    return {name: parse_value(name, given), **_exactly(_IMPLIED.get(name.partition("_")[0], {}))}


def _exactly(values: Mapping[str, int]) -> _Fields:
    return {name: (value, all_ones(name)) for name, value in values.items()}


def _by_protocol(key: str, others: _Fields) -> str:
    kind, _, part = key.partition("_")
    eth_type, protocol = (others.get(name, (0, 0))[0] for name in ("eth_type", "ip_proto"))
    if kind == "icmp":
        return f"icmpv6_{part}" if eth_type == _IPV6 or protocol == _ICMPV6 else f"icmpv4_{part}"
    if protocol not in (_TCP, _UDP):
        raise InputError(f"{key} needs tcp or udp in the match; or write tcp_{part} or udp_{part}")
    return f"tcp_{part}" if protocol == _TCP else f"udp_{part}"


def _vlan(key: str, given: Any) -> tuple[int, int]:
    """In hexadecimal, Open vSwitch has a bit for a header's presence, and ways to say none."""
    text = given.lower() if isinstance(given, str) else ""
    if (key == "dl_vlan" and (given == 0xFFFF or text in ("0xffff", "65535"))) or (
        key == "vlan_tci" and (given == 0 or re.fullmatch(r"(0x)?0+(/0x1(fff|000))?", text))
    ):
        return _UNTAGGED
    tagged = re.fullmatch(r"(0x1[0-9a-f]{3})(/0x1fff)?", text)
    # Without the mask, vlan_tci would also match the frame's priority.
    if tagged and (key == "vlan_vid" or (key == "vlan_tci" and tagged[2])):
        return parse_value("vlan_vid", int(tagged[1], 16) - _VLAN_PRESENT)
    if key == "vlan_tci":
        raise InputError(f"vlan_tci: {shown(given)} is not just one VLAN; write vlan_vid: 100")
    return parse_value("vlan_vid", given)


def _in_halves(fields: _Fields) -> Match:
    match = []
    for _, part, name, shift, ones in sorted(x for field in fields for x in _parts(field)):
        value, mask = fields[name]
        if mask >> shift & ones:
            match.append(Field(part, value >> shift & ones, mask >> shift & ones))
    return tuple(match)


@cache
def _parts(name: str) -> list[tuple[int, str, str, int, int]]:
    """For each field that holds part of this one: its order, both names, and its bits."""
    return [
        (place, part, name, WIDTHS[name] - bits if part == name else 0, (1 << bits) - 1)
        for place, (part, bits) in enumerate(FIELD_BITS.items())
        if part.removesuffix("_low") == name
    ]
