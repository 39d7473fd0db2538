"""Which matches share a packet."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import product
from typing import TypeVar

from global_ctl.errors import InputError
from global_ctl.model import Flow
from protocol.rules import Match

A = TypeVar("A")
B = TypeVar("B")

_Masks = tuple[tuple[str, int], ...]


def check_overlaps(flows: Iterable[Flow]) -> None:
    """Raise `InputError` if one packet could belong to two flows on one switch."""
    labelled = [(flow, flow.match) for flow in flows if flow.match]
    for one, other in overlapping(labelled, labelled):
        if one is not other:
            theirs = {switch for path in other.paths for switch in path}
            if shared := [switch for path in one.paths for switch in path if switch in theirs]:
                first, second = sorted((one, other), key=[x for x, _ in labelled].index)
                raise InputError(
                    f"flows {first.id} and {second.id}: their matches overlap on {shared[0]}"
                )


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
