"""The rounds of a change of policy, as changes to the wildcard tables, and their check.

Every rule also matches its policy's version. Ahead of them, an ingress switch has one rule for
each slice, which stamps the version: moving a slice is a change to that rule alone.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from global_ctl.errors import Refusal
from global_ctl.strategies.incremental.policy import Policy
from global_ctl.strategies.incremental.slicing import PolicyChange, Slice
from global_ctl.strategies.incremental.space import Place, Schedule


@dataclass(frozen=True)
class Round:
    """Rules are given by their index in the old or the new policy."""

    add: list[int]
    move: list[str]
    """The slices to stamp with the new version, once `add` is confirmed."""
    overwrite: list[tuple[int, int]]
    """Old and new ingress rules; the one takes the other's place as its slice moves."""
    remove: list[int]
    """Once the moved slices' old packets have left the network."""


class PolicyTables:
    def __init__(self, change: PolicyChange) -> None:
        self._change = change
        self._old_users = Counter(rule for piece in change.slices for rule in piece.old.rules)
        self._new_users = Counter(rule for piece in change.slices for rule in piece.new.rules)

    @property
    def reached(self) -> Counter[str]:
        """How many old rules on each switch some packet meets. The others go before round one."""
        return Counter(self._change.old.rules[rule].switch for rule in self._old_users)

    def needs(self, piece: Slice) -> tuple[frozenset[Place], frozenset[Place]]:
        """The new rules that take space before the slice moves, and the old ones until it has."""
        first = self._overwrites(piece)
        return (
            _places(self._change.new, piece.new.rules[first:]),
            _places(self._change.old, piece.old.rules[first:]),
        )

    def rounds(self, schedule: Schedule, count: int) -> list[Round]:
        """The paper's figure 3, for each slice's round in `schedule`."""
        rounds = [Round([], [], [], []) for _ in range(count)]
        added: dict[int, int] = {}
        removed: dict[int, int] = {}
        for piece, number in zip(self._change.slices, schedule, strict=True):
            rounds[number].move.append(piece.id)
            if first := self._overwrites(piece):
                rounds[number].overwrite.append((piece.old.rules[0], piece.new.rules[0]))
            for rule in piece.new.rules[first:]:
                added[rule] = min(number, added.get(rule, number))
            for rule in piece.old.rules[first:]:
                removed[rule] = max(number, removed.get(rule, number))
        for rule, number in sorted(added.items()):
            rounds[number].add.append(rule)
        for rule, number in sorted(removed.items()):
            rounds[number].remove.append(rule)
        return rounds

    def unreached(self) -> tuple[list[int], list[int]]:
        """The old rules and the new ones that no packet meets."""
        old, new = self._change.old, self._change.new
        return (
            [rule for rule in range(len(old.rules)) if rule not in self._old_users],
            [rule for rule in range(len(new.rules)) if rule not in self._new_users],
        )

    def check(self, rounds: Sequence[Round]) -> None:
        """Refuse unless every packet is handled wholly by the old policy or wholly by the new.

        Old rules only go and new ones only come, so a slice has the fewest of each in the round
        in which it moves. There, all its packets are followed through the partial tables.
        """
        change = self._change
        waiting = {piece.id: piece for piece in change.slices}
        old, new = set(self._old_users), set[int]()
        for each in rounds:
            new.update(each.add, (rule for _, rule in each.overwrite))
            for piece in map(waiting.pop, each.move):
                for policy, held, whole in (
                    (change.old, old, piece.old),
                    (change.new, new, piece.new),
                ):
                    parts = policy.follow(whole.path[0], piece.headers, held)
                    if any(journey != whole for _, journey in parts):
                        raise Refusal(f"slice {piece.id} would stray from the {policy.name} policy")
            old.difference_update(each.remove, (rule for rule, _ in each.overwrite))
        if waiting or old:
            raise Refusal("the rounds would leave part of the old policy in force")

    def _overwrites(self, piece: Slice) -> bool:
        """Whether the slice has an ingress rule to itself in each policy, with one match and
        priority. A switch replaces such a rule in place."""
        if not piece.old.rules or not piece.new.rules:
            return False
        i, j = piece.old.rules[0], piece.new.rules[0]
        a, b = self._change.old.rules[i], self._change.new.rules[j]
        alike = (a.match, a.priority, a.arrives_from) == (b.match, b.priority, b.arrives_from)
        return alike and self._old_users[i] == 1 == self._new_users[j]


def _places(policy: Policy, rules: Iterable[int]) -> frozenset[Place]:
    return frozenset((policy.rules[rule].switch, rule) for rule in rules)
