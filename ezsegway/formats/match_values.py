"""The value and mask of one header field, to and from text."""

import re
from collections.abc import Callable
from ipaddress import IPv4Address, IPv6Address
from typing import Any, NamedTuple

from global_ctl.errors import InputError
from global_ctl.phrases import shown
from protocol.rules import FIELD_BITS

WIDTHS = {
    name: bits + FIELD_BITS.get(f"{name}_low", 0)
    for name, bits in FIELD_BITS.items()
    if not name.endswith("_low")
}
"""The fields as users know them, with IPv6 addresses whole."""

_MAC = re.compile(r"[0-9a-fA-F]{1,2}(:[0-9a-fA-F]{1,2}){5}")
_RANGES = {"in_port": (1, 0xFFFFFF00), "vlan_vid": (1, 4094)}
_LEAST_IPV4 = 1 << 24
"""Below this, a number is an address cut short, as in 10/8."""


class _Kind(NamedTuple):
    read: Callable[[str], int]
    write: Callable[[int], str]
    forms: str
    has_prefixes: bool = False


def parse_value(name: str, given: Any) -> tuple[int, int]:
    """The value, within its mask, and the mask. A mask that reads two ways is refused."""
    full, kind = all_ones(name), _kind(name)
    if kind is None:
        return parse_number(name, given, *_RANGES.get(name, (0, full))), full
    first, slash, second = (part.strip() for part in _text(given).partition("/"))
    is_length = kind.has_prefixes and second.isdigit()
    try:
        value, mask = kind.read(first), full
        if slash:
            mask = _prefix(name, int(second)) if is_length else kind.read(second)
        if not (0 <= value <= full and 0 <= mask <= full):
            raise ValueError(given)
    except ValueError:
        raise InputError(f"{shown(given)} is not a value of {name}; write {kind.forms}") from None
    if kind is _IPV4 and "." not in first and 0 < value < _LEAST_IPV4:
        example = f"{value if value < 256 else 10}.0.0.0/{second if is_length else 8}"
        doubt: str | None = f"is not a whole address; write all four parts, as in {example}"
    elif slash and not is_length:
        doubt = _doubt(name, kind, value, mask, decimal=second.isdigit(), number=":" not in first)
    else:
        doubt = None
    if doubt:
        raise InputError(f"{name}: {shown(given)} {doubt}")
    return value & mask, mask


def parse_number(name: str, given: Any, least: int, most: int) -> int:
    try:
        if least <= (number := int(_text(given), 0)) <= most:
            return number
    except ValueError:
        pass
    form = f"a number from {least} to {most}" + ", with no mask" * ("/" in _text(given))
    raise InputError(f"{shown(given)} is not a value of {name}; write {form}")


def format_value(name: str, value: int, mask: int) -> int | str:
    kind = _kind(name)
    if kind is None or mask == all_ones(name):
        return kind.write(value) if kind and kind is not _PORT else value
    if kind.has_prefixes and mask == _prefix(name, mask.bit_count()):
        return f"{kind.write(value)}/{mask.bit_count()}"
    return f"{kind.write(value)}/{kind.write(mask)}"


def all_ones(name: str) -> int:
    return (1 << WIDTHS[name]) - 1


def _doubt(
    name: str, kind: _Kind, value: int, mask: int, *, decimal: bool, number: bool
) -> str | None:
    """How else a value with a mask may have been meant, and the form to use."""
    full, stray = all_ones(name), value & ~mask

    def form(bits: int) -> str:
        return f"{name}: {format_value(name, value & bits, bits)}"

    if decimal and not number:
        length = mask if 0 < mask <= WIDTHS[name] else 24
        return (
            f"has a prefix length, which a MAC address cannot; write {form(_prefix(name, length))}"
        )
    # Files were once saved with decimal masks of ports, so those that look like masks stay valid.
    one_run = not (mask + (mask & -mask)) & mask
    if decimal and (stray or not (one_run or value in (0, mask) or mask > full >> 1)):
        return (
            "is a value and a bit mask, not two values, a range or a prefix length; give each "
            "value a flow of its own, or write the mask in hexadecimal, as in 0x1000/0xf000"
        )
    inverted = mask <= full >> 1 if kind.has_prefixes else not mask & (mask + 1)
    if stray and inverted:
        literal = f"; for only the bits under this mask, {form(mask)}" if mask else ""
        return f"looks like an ACL's inverted mask; write {form(full ^ mask)}{literal}"
    return None


def _kind(name: str) -> _Kind | None:
    """None for a plain number, which takes no mask."""
    protocol, _, part = name.partition("_")
    return _KINDS[protocol] if part in ("src", "dst") else None


def _text(given: Any) -> str:
    if isinstance(given, float) and given.is_integer():
        given = int(given)
    # Python will not write a very long number in decimal.
    return hex(given) if type(given) is int else given if isinstance(given, str) else ""


def _prefix(name: str, length: int) -> int:
    """Raises `ValueError` if it is longer than the field."""
    return all_ones(name) >> (WIDTHS[name] - length) << (WIDTHS[name] - length)


def _read_mac(text: str) -> int:
    if _MAC.fullmatch(text):
        return int.from_bytes(bytes(int(part, 16) for part in text.split(":")))
    return int(text, 0)


def _read_ipv6(text: str) -> int:
    if "%" in text:
        raise ValueError("a packet does not carry the zone")
    return int(IPv6Address(text))


_IPV4 = _Kind(
    lambda text: int(IPv4Address(text)) if "." in text else int(text, 0),
    lambda value: str(IPv4Address(value)),
    "10.0.1.7, 10.0.1.0/24 or 10.0.1.0/255.255.255.0",
    has_prefixes=True,
)
_PORT = _Kind(lambda text: int(text, 0), hex, "a number up to 65535, or 0x1000/0xf000")
_KINDS = {
    "eth": _Kind(
        _read_mac,
        lambda value: value.to_bytes(6).hex(":"),
        "02:00:5e:00:00:01 or 02:00:5e:00:00:00/ff:ff:ff:00:00:00",
    ),
    "ipv4": _IPV4,
    "ipv6": _Kind(
        _read_ipv6,
        lambda value: str(IPv6Address(value)),
        "2001:db8::1 or 2001:db8::/32",
        has_prefixes=True,
    ),
    "tcp": _PORT,
    "udp": _PORT,
}
