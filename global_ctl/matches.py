"""Which matches share a packet, and to which flow it then belongs."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import product
from typing import TypeVar

from global_ctl.errors import InputError
from global_ctl.model import Flow
from protocol.rules import Match, own_vlan

A = TypeVar("A")
B = TypeVar("B")

_Masks = tuple[tuple[str, int], ...]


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
    for (masks, left), (other_masks, right) in product(_by_masks(ones), _by_masks(others)):
        theirs = dict(other_masks)
        common = {name: both for name, mask in masks if (both := mask & theirs.get(name, 0))}
        by_bits: dict[tuple[int, ...], list[A]] = defaultdict(list)
        for label, match in left:
            by_bits[_bits(match, common)].append(label)
        for other, match in right:
            for label in by_bits.get(_bits(match, common), ()):
                yield label, other


def _by_masks(labelled: Iterable[tuple[A, Match]]) -> list[tuple[_Masks, list[tuple[A, Match]]]]:
    groups: dict[_Masks, list[tuple[A, Match]]] = defaultdict(list)
    for label, match in labelled:
        fields = tuple(sorted(match))
        groups[tuple((name, mask) for name, _, mask in fields)].append((label, fields))
    return list(groups.items())


def _bits(match: Match, masks: dict[str, int]) -> tuple[int, ...]:
    return tuple(value & masks[name] for name, value, _ in match if name in masks)
