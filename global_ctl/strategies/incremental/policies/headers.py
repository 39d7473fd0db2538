"""Sets of packet headers. A header is one integer, with every field at a place of its own."""

from collections.abc import Mapping, Sequence
from ipaddress import ip_address
from itertools import accumulate
from typing import NamedTuple

from global_ctl.matches import overlapping
from protocol.rules import FIELD_BITS, Field, Match

_OFFSETS = dict(zip(FIELD_BITS, accumulate(FIELD_BITS.values(), initial=0), strict=False))


class Pattern(NamedTuple):
    """The headers that equal `value` on the bits of `mask`; or, as a rewrite, those bits."""

    value: int = 0
    mask: int = 0

    @classmethod
    def of(cls, fields: Mapping[str, int | str]) -> "Pattern":
        """From fields in the one spelling that a loaded scenario has."""
        value = mask = 0
        for name, text in fields.items():
            parts = [part for part in (f"{name}_low", name) if part in FIELD_BITS]
            bits, cared = _value_and_mask(name, str(text), sum(map(FIELD_BITS.__getitem__, parts)))
            for part in parts:
                value |= (bits & _ones(part)) << _OFFSETS[part]
                mask |= (cared & _ones(part)) << _OFFSETS[part]
                bits, cared = bits >> FIELD_BITS[part], cared >> FIELD_BITS[part]
        return cls(value, mask)

    @classmethod
    def from_match(cls, match: Match) -> "Pattern":
        value = sum(field.value << _OFFSETS[field.name] for field in match)
        return cls(value, sum(field.mask << _OFFSETS[field.name] for field in match))

    def to_match(self) -> Match:
        fields = (
            Field(name, self.value >> at & _ones(name), self.mask >> at & _ones(name))
            for name, at in _OFFSETS.items()
        )
        return tuple(field for field in fields if field.mask)

    def meets(self, other: "Pattern") -> bool:
        return not (self.value ^ other.value) & self.mask & other.mask

    def overlaid(self, other: "Pattern") -> "Pattern":
        """With `other`'s bits in place of its own. If the two meet, that is their intersection."""
        return Pattern(self.value & ~other.mask | other.value, self.mask | other.mask)

    def before(self, rewrite: "Pattern") -> "Pattern":
        """The headers that match once they are rewritten, given that the two meet."""
        return Pattern(self.value & ~rewrite.mask, self.mask & ~rewrite.mask)


class Headers(NamedTuple):
    """The headers in `pattern` and in none of `holes`. Never empty: None stands for that.

    Holes are kept rather than cut out, since cutting one exact match out of a wildcard would
    leave a piece for each of its bits.
    """

    pattern: Pattern = Pattern()
    holes: tuple[Pattern, ...] = ()

    def within(self, pattern: Pattern) -> "Headers | None":
        if not self.pattern.meets(pattern):
            return None
        return _unless_empty(self.pattern.overlaid(pattern), self.holes)

    def without(self, pattern: Pattern) -> "Headers | None":
        return _unless_empty(self.pattern, (*self.holes, pattern))


def later_overlaps(patterns: Sequence[Pattern]) -> list[list[int]]:
    """For each pattern, the indexes of those after it that it meets."""
    numbered = [(index, pattern.to_match()) for index, pattern in enumerate(patterns)]
    later: list[list[int]] = [[] for _ in patterns]
    for one, other in overlapping(numbered, numbered):
        if one < other:
            later[one].append(other)
    return later


def levels(patterns: Sequence[Pattern], lowest: int) -> list[int]:
    """The lowest priorities that put each pattern above the later ones that it meets."""
    found = [lowest] * len(patterns)
    for index, later in reversed([*enumerate(later_overlaps(patterns))]):
        found[index] = max((found[other] + 1 for other in later), default=lowest)
    return found


def _unless_empty(pattern: Pattern, holes: Sequence[Pattern]) -> Headers | None:
    holes = tuple(filter(pattern.meets, holes))
    return None if _covered(pattern, holes) else Headers(pattern, holes)


def _covered(pattern: Pattern, holes: Sequence[Pattern]) -> bool:
    """Whether the holes, each of which meets the pattern, leave nothing of it."""
    narrower = [hole.mask & ~pattern.mask for hole in holes]
    if not all(narrower):
        return True
    if sum(0.5 ** bits.bit_count() for bits in narrower) < 0.999:
        return False
    bit = 1 << min(narrower, key=int.bit_count).bit_length() - 1
    halves = (pattern.overlaid(Pattern(value, bit)) for value in (0, bit))
    return all(_covered(half, list(filter(half.meets, holes))) for half in halves)


def _ones(name: str) -> int:
    return (1 << FIELD_BITS[name]) - 1


def _value_and_mask(name: str, text: str, width: int) -> tuple[int, int]:
    value, _, mask = text.partition("/")
    if mask and not (name.startswith("ipv") and mask.isdigit()):
        return _number(name, value), _number(name, mask)
    return _number(name, value), (1 << width) - (1 << width - int(mask or width))


def _number(name: str, text: str) -> int:
    if name.startswith("ipv"):
        return int(ip_address(text))
    return int(text.replace(":", ""), 16) if ":" in text else int(text, 0)
