"""Rule space: what each switch must hold, given the round in which each unit is done."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

Place = tuple[str, Hashable]
"""A rule: its switch, and what tells it from the others there."""
Schedule = list[int]
"""Each unit's round, from 0."""


@dataclass(frozen=True)
class Unit:
    """Traffic that moves in one round: a slice of a policy, a flow, or a part of a flow."""

    volume: int
    new: frozenset[Place]
    """Rules that must be installed before it moves."""
    old: frozenset[Place]
    """Rules that must stay until it has moved."""
    after: frozenset[int] = frozenset()
    """Units earlier in the list that may not be in a later round."""


class Group(NamedTuple):
    """Rules of one switch that the same units need, and that so come or go together."""

    switch: str
    size: int
    units: tuple[int, ...]


class RuleSpace:
    def __init__(
        self,
        units: Sequence[Unit],
        start: Mapping[str, int],
        base: Mapping[str, int],
        least: Mapping[str, int] | None = None,
    ) -> None:
        """`start` is what each switch holds as the first round begins, and `base` what it holds
        before the update or after it, whichever is more. `least` is what it must hold at some time
        outside the rounds."""
        self._least = Counter(least)
        self.units = units
        self.start = Counter(start)
        self.new = _groups(unit.new for unit in units)
        self.old = _groups(unit.old for unit in units)
        self.base = {s: base[s] for s in (*(group.switch for group in self.new), *self._least)}
        """Just the switches that gain rules: no other can run out of space."""

    def peaks(self, schedule: Schedule) -> dict[str, int]:
        """The most that each switch holds. A round's old rules go only after its new ones came."""
        changes: dict[str, Counter[int]] = defaultdict(Counter)
        for switch, size, units in self.new:
            changes[switch][min(schedule[j] for j in units)] += size
        for switch, size, units in self.old:
            changes[switch][max(schedule[j] for j in units) + 1] -= size
        peaks = {}
        for switch in self.base:
            held = self.start[switch]
            peaks[switch] = max(held, self._least[switch])
            for _, change in sorted(changes[switch].items()):
                held += change
                peaks[switch] = max(peaks[switch], held)
        return peaks

    def overhead(self, schedule: Schedule) -> float:
        """On the worst switch, the rules held beyond its base, over its base."""
        peaks = self.peaks(schedule)
        return max([0.0, *((peaks[s] - base) / base for s, base in self.base.items())])

    def limits(self, overhead: float) -> dict[str, int]:
        return {s: base + int(base * overhead + 1e-6) for s, base in self.base.items()}

    def fill(
        self, limits: Mapping[str, int], urgency: Sequence[float], rounds: int
    ) -> Schedule | None:
        """Fill round after round with every unit that still fits, the most urgent first. None if
        units are left when nothing more fits, or after `rounds`."""
        urgency = list(urgency)
        for j in reversed(range(len(self.units))):
            for earlier in self.units[j].after:
                urgency[earlier] = max(urgency[earlier], urgency[j])
        waiting = sorted(range(len(self.units)), key=lambda j: -urgency[j])
        room = {s: limits.get(s, inf) - self.start[s] for s in {*self.start, *self.base}}
        users = Counter(rule for unit in self.units for rule in unit.old)
        installed: set[Place] = set()
        round_of: dict[int, int] = {}
        for number in range(rounds):
            for j in waiting:
                needed = [switch for switch, _ in self.units[j].new - installed]
                if round_of.keys() >= self.units[j].after and all(
                    room[switch] >= needed.count(switch) for switch in needed
                ):
                    round_of[j] = number
                    installed |= self.units[j].new
                    for switch in needed:
                        room[switch] -= 1
            moved = [j for j in waiting if j in round_of]
            waiting = [j for j in waiting if j not in round_of]
            if not moved or not waiting:
                break
            for rule in (rule for j in moved for rule in self.units[j].old):
                users[rule] -= 1
                room[rule[0]] += not users[rule]
        return None if waiting else [round_of[j] for j in range(len(self.units))]


def _groups(needs: Iterable[Iterable[Place]]) -> list[Group]:
    users: dict[Place, list[int]] = defaultdict(list)
    for j, rules in enumerate(needs):
        for rule in rules:
            users[rule].append(j)
    sizes = Counter((switch, tuple(units)) for (switch, _), units in users.items())
    return sorted(Group(switch, size, units) for (switch, units), size in sizes.items())
