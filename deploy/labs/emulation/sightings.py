"""Judging a policy's packets by every place where each is seen, and its header there."""

from collections import defaultdict
from enum import Enum
from random import Random
from typing import NamedTuple

from deploy.labs.emulation import frames
from global_ctl.strategies.incremental.policies.headers import Pattern


class Stop(NamedTuple):
    """Where a packet should be seen."""

    socket: int
    on_link: bool
    """It has a version tag there, which it must not have at a host."""
    written: Pattern
    """All that has been written over its header by then."""


class Outcome(Enum):
    OLD = "old"
    NEW = "new"
    EITHER = "either"
    """Both policies do the same with it."""
    LOST = "lost"
    MIXED = "mixed"
    DUPLICATED = "duplicated"


_Sighting = tuple[int, bool, int]
"""The socket, whether the frame had a tag, and a hash of the rest."""


class Journeys(NamedTuple):
    """What the old policy does with some packets, and what the new one does."""

    packets: Pattern
    old: tuple[Stop, ...]
    new: tuple[Stop, ...]

    def frame(self, number: int, written: Pattern | None = None) -> bytes:
        header = self.packets.overlaid(written) if written else self.packets
        return frames.build(header.to_match(), number, Random(number))

    def expected(self, number: int, stops: tuple[Stop, ...]) -> set[_Sighting]:
        return {(at, on_link, _hash(self.frame(number, x))) for at, on_link, x in stops}


class Sightings:
    def __init__(self) -> None:
        self._seen: dict[int, list[_Sighting]] = defaultdict(list)
        self._tags: dict[int, set[int | None]] = defaultdict(set)

    def add(self, number: int, socket: int, frame: bytes) -> None:
        tag, rest = frames.take_vlan(frame)
        self._seen[number].append((socket, tag is not None, _hash(rest)))
        self._tags[number].add(tag)

    def judge(self, number: int, journeys: Journeys, *, updated: bool = False) -> Outcome:
        """A packet that was sent once the update was done must have met the new policy."""
        seen = set(self._seen[number])
        old, new = (journeys.expected(number, each) for each in (journeys.old, journeys.new))
        allowed = [new] if updated else [old, new]
        if len(self._tags[number] - {None}) > 1:
            return Outcome.MIXED
        if seen not in allowed:
            return Outcome.LOST if any(seen < each for each in allowed) else Outcome.MIXED
        if len(seen) < len(self._seen[number]):
            return Outcome.DUPLICATED
        return Outcome.EITHER if old == new else Outcome.OLD if seen == old else Outcome.NEW


def _hash(frame: bytes) -> int:
    return hash(frames.without_checksums(frame))
