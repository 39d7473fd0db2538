"""A policy of prioritised wildcard rules, and what it does with a set of packets."""

from collections import defaultdict
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, groupby
from typing import Any, NamedTuple

from global_ctl.errors import InputError
from global_ctl.model import Path
from global_ctl.strategies.incremental.headers import Headers, Pattern


@dataclass(frozen=True, slots=True)
class PolicyRule:
    """In `arrives_from` and `to`, the switch's own name stands for its hosts."""

    switch: str
    priority: int
    match: Pattern
    arrives_from: str | None
    """None for anywhere."""
    rewrite: Pattern
    to: str | None
    """None to drop."""


class PacketPath(NamedTuple):
    """What happens to a packet."""

    path: Path
    rules: tuple[int, ...] = ()
    """Those that it matches, by their index in the policy."""
    rewrite: Pattern = Pattern()
    """All that has been written over its header."""


class Policy:
    def __init__(self, name: str, entries: Sequence[Mapping[str, Any]]) -> None:
        self.name = name
        self.rules = [
            PolicyRule(
                entry["switch"],
                entry["priority"],
                Pattern.of(entry["match"]),
                entry["arrives_from"],
                Pattern.of(entry["rewrite"]),
                entry["to"],
            )
            for entry in entries
        ]
        self._tables: dict[str, list[tuple[int, PolicyRule]]] = defaultdict(list)
        for index, rule in sorted(enumerate(self.rules), key=lambda x: -x[1].priority):
            self._tables[rule.switch].append((index, rule))
        self._check_unambiguous()

    def _check_unambiguous(self) -> None:
        for switch, table in self._tables.items():
            for priority, peers in groupby(table, key=lambda x: x[1].priority):
                for (i, one), (j, other) in combinations(peers, 2):
                    ports = one.arrives_from, other.arrives_from
                    if one.match.meets(other.match) and (None in ports or ports[0] == ports[1]):
                        raise InputError(
                            f"{self.name}, items {i + 1} and {j + 1}: they overlap on {switch}, "
                            f"and both have priority {priority}"
                        )

    def follow(
        self, ingress: str, headers: Headers, installed: Container[int] | None = None
    ) -> Iterator[tuple[Headers, PacketPath]]:
        """Part the packets that enter at `ingress` by the rules that they meet.

        Each part is given by the headers that it entered with, and no part's pattern holds a
        packet of a later part. With `installed`, the switches hold only those rules.
        """
        stack = [(headers, PacketPath((ingress,)), False)]
        while stack:
            headers, journey, ended = stack.pop()
            if ended:
                yield headers, journey
            else:
                stack.extend(reversed(list(self._look_up(headers, journey, installed))))

    def _look_up(
        self, headers: Headers, journey: PacketPath, installed: Container[int] | None
    ) -> Iterator[tuple[Headers, PacketPath, bool]]:
        """One switch's table: each part, its journey so far, and whether that ends here."""
        path, met, written = journey
        switch, previous = path[-1], path[-2:][0]
        seen = headers.pattern.overlaid(written)
        for index, rule in self._tables[switch]:
            if not seen.meets(rule.match) or rule.arrives_from not in (None, previous):
                continue
            if installed is not None and index not in installed:
                continue
            wanted = rule.match.before(written)
            if matched := headers.within(wanted):
                if rule.to in path[:-1]:
                    raise InputError(
                        f"{self.name}, item {index + 1}: sends packets back to {rule.to}, "
                        f"after {' '.join(path)}"
                    )
                onward = path if rule.to is None or rule.to == switch else (*path, rule.to)
                longer = PacketPath(onward, (*met, index), written.overlaid(rule.rewrite))
                yield matched, longer, onward == path
                if not (rest := headers.without(wanted)):
                    return
                headers = rest
        yield headers, journey, True
