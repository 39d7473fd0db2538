"""Which matches share a packet, and to which flow it then belongs."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import product
from typing import TypeVar, cast

from global_ctl.errors import InputError
from global_ctl.model import Flow
from protocol.rules import Match, own_vlan

A = TypeVar("A")
B = TypeVar("B")

_Values = tuple[int, ...]
_Shape = tuple[tuple[str, ...], _Values]
"""The names of a match's fields, sorted, and their masks."""


def check_overlaps(flows: Iterable[Flow]) -> None:
    """Raise `InputError` if it is not clear to which of two flows a packet belongs."""
    for one, other in rivals_at_ingress(flows):
        if not (beats(one, other) or beats(other, one)):
            raise InputError(
                f"flows {one.id} and {other.id}: their matches overlap on {one.ends[0]}, where "
                "both start; make one lie within the other, or give one a higher priority"
            )


def rivals_at_ingress(flows: Iterable[Flow]) -> Iterator[tuple[Flow, Flow]]:
    """Each pair of flows that start at one switch, and whose matches share a packet."""
    starting: dict[tuple[str, int | None], list[Flow]] = defaultdict(list)
    for flow in flows:
        if flow.match:
            starting[flow.ends[0], own_vlan(flow.match)].append(flow)
    for group in starting.values():
        numbered = [(index, flow.match) for index, flow in enumerate(group)]
        for i, j in overlapping(numbered, numbered) if len(group) > 1 else ():
            if i < j:
                yield group[i], group[j]


def beats(one: Flow, other: Flow) -> bool:
    """Whether, of two rivals, the packets that match both belong to `one`."""
    if one.priority != other.priority:
        return one.priority > other.priority
    return _lies_within(one.match, other.match) and not _lies_within(other.match, one.match)


def _lies_within(inner: Match, outer: Match) -> bool:
    """For matches that overlap."""
    masks = {name: mask for name, _, mask in inner}
    return all(not mask & ~masks.get(name, 0) for name, _, mask in outer)


def overlapping(
    ones: Iterable[tuple[A, Match]], others: Iterable[tuple[B, Match]]
) -> Iterator[tuple[A, B]]:
    """The labels of each pair of matches, one from each side, that some packet satisfies.

    Two matches overlap when they agree on the bits that both care about. Matches with the same
    masks are looked up together, so the work does not grow with the number of pairs.
    """
    left = _by_masks(ones)
    right = (
        cast(dict[_Shape, list[tuple[B, _Values]]], left) if others is ones else _by_masks(others)
    )
    for (shape, mine), (other_shape, theirs) in product(left.items(), right.items()):
        other_masks = dict(zip(*other_shape, strict=True))
        both = {name: mask & other_masks.get(name, 0) for name, mask in zip(*shape, strict=True)}
        by_bits: dict[_Values, list[A]] = defaultdict(list)
        for label, bits in _common_bits(shape, mine, both):
            by_bits[bits].append(label)
        for other, bits in _common_bits(other_shape, theirs, both):
            for label in by_bits.get(bits, ()):
                yield label, other


def _by_masks(labelled: Iterable[tuple[A, Match]]) -> dict[_Shape, list[tuple[A, _Values]]]:
    groups: dict[_Shape, list[tuple[A, _Values]]] = defaultdict(list)
    for label, match in labelled:
        names, values, masks = zip(*sorted(match), strict=True) if match else ((), (), ())
        groups[names, masks].append((label, values))
    return groups


def _common_bits(
    shape: _Shape, matches: list[tuple[A, _Values]], both: Mapping[str, int]
) -> list[tuple[A, _Values]]:
    """The matches' values, cut down to the bits that both sides care about."""
    kept = [(index, both[name]) for index, name in enumerate(shape[0]) if both.get(name)]
    if tuple(mask for _, mask in kept) == shape[1]:
        return matches
    return [(label, tuple([values[i] & mask for i, mask in kept])) for label, values in matches]
