"""Rule space: what each switch must hold, given the round in which each job is done."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

Place = tuple[str, Hashable]
"""A rule: its switch, and what tells it from the others there."""
Schedule = list[int]
"""Each job's round, from 0."""


@dataclass(frozen=True)
class Job:
    """Traffic that moves in one round: a slice of a policy, a flow, or a part of a flow."""

    volume: int
    new: frozenset[Place]
    """Rules that must be installed before it moves."""
    old: frozenset[Place]
    """Rules that must stay until it has moved."""
    after: frozenset[int] = frozenset()
    """Jobs earlier in the list that may not be in a later round."""


class Group(NamedTuple):
    """Rules of one switch that the same jobs need, and that so come or go together."""

    switch: str
    size: int
    jobs: tuple[int, ...]


class RuleSpace:
    def __init__(self, jobs: Sequence[Job], start: Mapping[str, int], base: Mapping[str, int]):
        """`start` is what each switch holds as the first round begins, and `base` the more of
        what it holds before and after the update."""
        self.jobs = jobs
        self.start = Counter(start)
        self.new = _groups(job.new for job in jobs)
        self.old = _groups(job.old for job in jobs)
        self.base = {group.switch: base[group.switch] for group in self.new}
        """Just the switches that gain rules: no other can run out of space."""

    def peaks(self, schedule: Schedule) -> dict[str, int]:
        """The most that each switch holds. A round's old rules go only after its new ones came."""
        changes: dict[str, Counter[int]] = defaultdict(Counter)
        for switch, size, jobs in self.new:
            changes[switch][min(schedule[j] for j in jobs)] += size
        for switch, size, jobs in self.old:
            changes[switch][max(schedule[j] for j in jobs) + 1] -= size
        peaks = {}
        for switch in self.base:
            peaks[switch] = held = self.start[switch]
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
        """Fill round after round with every job that still fits, the most urgent first. None if
        jobs are left when nothing more fits, or after `rounds`."""
        urgency = list(urgency)
        for j in reversed(range(len(self.jobs))):
            for earlier in self.jobs[j].after:
                urgency[earlier] = max(urgency[earlier], urgency[j])
        waiting = sorted(range(len(self.jobs)), key=lambda j: -urgency[j])
        room = {s: limits.get(s, inf) - self.start[s] for s in {*self.start, *self.base}}
        users = Counter(rule for job in self.jobs for rule in job.old)
        installed: set[Place] = set()
        round_of: dict[int, int] = {}
        for number in range(rounds):
            for j in waiting:
                needed = [switch for switch, _ in self.jobs[j].new - installed]
                if round_of.keys() >= self.jobs[j].after and all(
                    room[switch] >= needed.count(switch) for switch in needed
                ):
                    round_of[j] = number
                    installed |= self.jobs[j].new
                    for switch in needed:
                        room[switch] -= 1
            moved = [j for j in waiting if j in round_of]
            waiting = [j for j in waiting if j not in round_of]
            if not moved or not waiting:
                break
            for rule in (rule for j in moved for rule in self.jobs[j].old):
                users[rule] -= 1
                room[rule[0]] += not users[rule]
        return None if waiting else [round_of[j] for j in range(len(self.jobs))]


def _groups(needs: Iterable[Iterable[Place]]) -> list[Group]:
    users: dict[Place, list[int]] = defaultdict(list)
    for j, rules in enumerate(needs):
        for rule in rules:
            users[rule].append(j)
    sizes = Counter((switch, tuple(jobs)) for (switch, _), jobs in users.items())
    return sorted(Group(switch, size, jobs) for (switch, jobs), size in sizes.items())
