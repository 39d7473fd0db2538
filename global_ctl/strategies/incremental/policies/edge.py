"""The edge entries of one switch during a change of policy.

A slice moves in one change of one entry, so it needs an edge entry to itself. Where it can, it
keeps the one that it has. Otherwise it gets a **stamp**: an entry for just its own pattern, above
all the others. Stamps take the old entries' place before the first round, and give way to the new
ones after the last. Neither exchange alters what happens to any packet.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from global_ctl.strategies.incremental.policies.headers import later_overlaps, levels
from global_ctl.strategies.incremental.policies.policy import PacketPath, PolicyRule
from global_ctl.strategies.incremental.policies.slicing import Slice


class Exchange(NamedTuple):
    """Entries to add, and then entries to delete."""

    put: Sequence[PolicyRule] = ()
    drop: Sequence[PolicyRule] = ()


class Edge:
    def __init__(
        self, slices: Sequence[Slice], old: Sequence[PolicyRule], new: Sequence[PolicyRule]
    ) -> None:
        """`old` and `new` are the switch's edge entries, and `slices` those that enter here."""
        self._slices, self._old, self._new = slices, old, new
        self._top = max((entry.priority for entry in new), default=0)
        self._stamped = self._find_stamped()
        self.before = {piece: piece.old.rules[0] for piece in slices if piece.old.rules}
        """Each slice's entry as the first round begins."""
        lowest = 1 + max((entry.priority for entry in (*old, *new)), default=0)
        patterns = [piece.headers.pattern for piece in self._stamped]
        for piece, level in zip(self._stamped, levels(patterns, lowest), strict=True):
            stamp = PolicyRule(piece.old.path[0], level, piece.headers.pattern)
            self.before[piece] = _doing(stamp, piece.old)
        self.after = {piece: _doing(self.before[piece], piece.new) for piece in slices}
        """Each slice's entry once it has moved."""

    def opening(self) -> Iterator[Exchange]:
        """From the old entries to those of `before`. A stamp's pattern may hold the packets of
        earlier slices, and so their stamps come first."""
        kept = set(self.before.values())
        users = Counter(rule for piece in self._stamped for rule in piece.old.rules[:1])
        yield Exchange((), [x for x in self._old if x.priority and x not in kept and not users[x]])
        for piece in self._stamped:
            first = piece.old.rules[:1]
            users.subtract(first)
            yield Exchange([self.before[piece]], [x for x in first if not (users[x] or x in kept)])
        final = set(self._new)
        yield Exchange((), [x for x in self._old if not x.priority and x not in final])

    def closing(self) -> Iterator[Exchange]:
        """From the entries of `after` to the new ones."""
        held = {*self.after.values(), *(x for x in self._old if not x.priority)}
        yield Exchange([x for x in self._new if not x.priority and x not in held])
        above: dict[int, dict[tuple[PolicyRule, ...], list[PolicyRule]]] = defaultdict(dict)
        for piece, entry in self.after.items():
            if entry.priority > self._top:
                above[entry.priority].setdefault(piece.new.rules[:1], []).append(entry)
        # From the lowest up, or a slice's packets would fall to a later slice's entry.
        for _, by_successor in sorted(above.items()):
            for successor in sorted(by_successor, key=lambda each: not held.issuperset(each)):
                yield Exchange([x for x in successor if x not in held], by_successor[successor])
                held.update(successor)

    def _find_stamped(self) -> list[Slice]:
        """A slice cannot keep its entry if a stamp would lie over its packets."""
        later = later_overlaps([piece.headers.pattern for piece in self._slices])
        stamped, taken = set[int](), set[PolicyRule]()
        for index, piece in reversed([*enumerate(self._slices)]):
            if stamped.isdisjoint(later[index]) and self._may_keep(piece, taken):
                taken.add(piece.old.rules[0])
            else:
                stamped.add(index)
        return [self._slices[index] for index in sorted(stamped)]

    def _may_keep(self, piece: Slice, taken: set[PolicyRule]) -> bool:
        """Its entry must be in the slot of its new one, or else clear of all the new ones."""
        if not piece.old.rules:
            return False
        old, new = piece.old.rules[0], piece.new.rules[:1]
        fits = old.priority > self._top or any(old.slot == entry.slot for entry in new)
        return old in new or (fits and old not in taken)


def _doing(entry: PolicyRule, journey: PacketPath) -> PolicyRule:
    """The entry, with the actions of the journey's first."""
    first = journey.rules[0] if journey.rules else PolicyRule(entry.switch, 0, entry.match)
    return replace(first, priority=entry.priority, match=entry.match)
