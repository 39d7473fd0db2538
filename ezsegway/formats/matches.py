"""A flow's header fields: reading them, writing them, and finding two that overlap."""

from collections.abc import Mapping
from ipaddress import IPv4Address
from typing import Any

from global_ctl.errors import InputError
from global_ctl.phrases import shown, suggestion
from protocol.rules import FIELD_BITS, Field, Match

_OVS_NAMES = {
    "dl_src": "eth_src",
    "dl_dst": "eth_dst",
    "dl_type": "eth_type",
    "nw_proto": "ip_proto",
    "nw_src": "ipv4_src",
    "nw_dst": "ipv4_dst",
    "ip_src": "ipv4_src",
    "ip_dst": "ipv4_dst",
}
_IPV4 = Field("eth_type", 0x0800, 0xFFFF)
_IMPLIED = {
    "ip": [_IPV4],
    "ipv4": [_IPV4],
    "tcp": [_IPV4, Field("ip_proto", 6, 0xFF)],
    "udp": [_IPV4, Field("ip_proto", 17, 0xFF)],
}
_UNMASKED = ("eth_type", "ip_proto", "ip_dscp")


def parse_match(entries: Mapping[str, Any]) -> Match:
    """The fields, with those that they imply: `udp_dst` implies UDP over IPv4."""
    fields: dict[str, Field] = {}
    for key, text in entries.items():
        name = _OVS_NAMES.get(key, key)
        if name not in FIELD_BITS:
            hint = suggestion(name, FIELD_BITS) or "; choose from " + ", ".join(FIELD_BITS)
            raise InputError(f"match: unknown field {shown(key)}{hint}")
        for field in (_parse_field(name, text), *_IMPLIED.get(name.split("_")[0], ())):
            if fields.setdefault(field.name, field) != field:
                raise InputError(f"match: {key} contradicts another field about {field.name}")
    return tuple(fields[name] for name in FIELD_BITS if name in fields and fields[name].mask)


def format_match(match: Match) -> dict[str, int | str]:
    return {
        name: _format(name, value)
        if mask == _all_ones(name)
        else f"{_format(name, value)}/{_format(name, mask)}"
        for name, value, mask in match
    }


def _all_ones(name: str) -> int:
    return (1 << FIELD_BITS[name]) - 1


def _parse_field(name: str, text: Any) -> Field:
    full = _all_ones(name)
    whole = isinstance(text, float) and text.is_integer()
    first, slash, second = str(int(text) if whole else text).partition("/")
    try:
        value, mask = _parse_number(first), _parse_number(second) if slash else full
        if name.startswith("ipv4") and second.isdigit():
            mask = full >> (32 - mask) << (32 - mask)
        if not (0 <= value <= full and 0 <= mask <= full) or (slash and name in _UNMASKED):
            raise ValueError(text)
    except ValueError:
        raise InputError(f"match: {shown(text)} is not a value of {name}") from None
    return Field(name, value & mask, mask)


def _parse_number(text: str) -> int:
    if "." in text:
        return int(IPv4Address(text))
    if text.count(":") == 5:
        return int.from_bytes(bytes(int(part, 16) for part in text.split(":")))
    return int(text, 0)


def _format(name: str, value: int) -> int | str:
    if name.startswith("ipv4"):
        return str(IPv4Address(value))
    return value.to_bytes(6).hex(":") if FIELD_BITS[name] == 48 else value
