"""A policy of prioritised wildcard rules, and what it does with a set of packets."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations, groupby
from typing import Any, NamedTuple, Self

from global_ctl.errors import InputError
from global_ctl.model import Path
from global_ctl.strategies.incremental.policies.headers import Headers, Pattern


@dataclass(frozen=True, slots=True)
class PolicyRule:
    """A scenario's rule, or an entry that a switch holds for one. Only entries have tags.

    In `arrives_from` and `to`, the switch's own name stands for its hosts.
    """

    switch: str
    priority: int
    match: Pattern
    arrives_from: str | None = None
    """None for anywhere."""
    rewrite: Pattern = field(default=Pattern())
    to: str | None = None
    """None to drop."""
    tag: int = 0
    next_tag: int = 0
    number: int | None = field(default=None, compare=False)
    """The rule's index in the scenario's list, if it is from there."""

    @property
    def slot(self) -> tuple[object, ...]:
        """What tells it from the others that a switch can hold with it."""
        return self.switch, self.tag, self.priority, self.arrives_from, self.match


class PacketPath(NamedTuple):
    """What happens to a packet."""

    path: Path
    rules: tuple[PolicyRule, ...] = ()
    """Those that it matches, one on each switch of the path. The last may have none for it."""
    rewrite: Pattern = Pattern()
    """All that has been written over its header."""

    @property
    def delivered(self) -> bool:
        return bool(self.rules) and self.rules[-1].to == self.rules[-1].switch


class Policy:
    def __init__(self, name: str, rules: Iterable[PolicyRule]) -> None:
        """Of the `rules` that match a packet, the first takes it."""
        self.name, self.rules = name, list(rules)
        self._tables: dict[tuple[str, int], list[PolicyRule]] = defaultdict(list)
        for rule in self.rules:
            self._tables[rule.switch, rule.tag].append(rule)

    @classmethod
    def read(cls, name: str, listed: Sequence[Mapping[str, Any]]) -> Self:
        """From a list in a loaded scenario. Raises `InputError`."""
        rules = (
            PolicyRule(
                entry["switch"],
                entry["priority"],
                Pattern.of(entry["match"]),
                entry["arrives_from"],
                Pattern.of(entry["rewrite"]),
                entry["to"],
                number=number,
            )
            for number, entry in enumerate(listed)
        )
        policy = cls(name, highest_first(rules))
        policy._check_unambiguous()
        return policy

    def _check_unambiguous(self) -> None:
        for (switch, _), table in self._tables.items():
            for priority, peers in groupby(table, key=lambda rule: rule.priority):
                for one, other in combinations(peers, 2):
                    ports = one.arrives_from, other.arrives_from
                    if one.match.meets(other.match) and (None in ports or ports[0] == ports[1]):
                        raise InputError(
                            f"{self.name}, items {_item(one)} and {_item(other)}: they overlap on "
                            f"{switch}, and both have priority {priority}"
                        )

    def follow(self, ingress: str, headers: Headers) -> Iterator[tuple[Headers, PacketPath]]:
        """Part the packets that enter at `ingress` by the rules that they meet.

        Each part is given by the headers that it entered with, and no part's pattern holds a
        packet of a later part.
        """
        stack = [(headers, PacketPath((ingress,)), False)]
        while stack:
            headers, journey, ended = stack.pop()
            if ended:
                yield headers, journey
            else:
                stack.extend(reversed(list(self._look_up(headers, journey))))

    def _look_up(
        self, headers: Headers, journey: PacketPath
    ) -> Iterator[tuple[Headers, PacketPath, bool]]:
        """One switch's table: each part, its journey so far, and whether that ends here."""
        path, met, written = journey
        switch, previous = path[-1], path[-2:][0]
        seen = headers.pattern.overlaid(written)
        for rule in self._tables[switch, met[-1].next_tag if met else 0]:
            if not seen.meets(rule.match) or rule.arrives_from not in (None, previous):
                continue
            wanted = rule.match.before(written)
            if matched := headers.within(wanted):
                if rule.to in path[:-1]:
                    raise InputError(
                        f"{self.name}, item {_item(rule)}: sends packets back to {rule.to}, "
                        f"after {' '.join(path)}"
                    )
                onward = path if rule.to is None or rule.to == switch else (*path, rule.to)
                longer = PacketPath(onward, (*met, rule), written.overlaid(rule.rewrite))
                yield matched, longer, onward == path
                if not (rest := headers.without(wanted)):
                    return
                headers = rest
        yield headers, journey, True


def highest_first(rules: Iterable[PolicyRule]) -> list[PolicyRule]:
    return sorted(rules, key=lambda rule: -rule.priority)


def _item(rule: PolicyRule) -> int:
    return (rule.number or 0) + 1
