"""An agent's record of what it did, in JSON Lines, on the machine's monotonic clock."""

import json
import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from math import inf
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from protocol.logs import log
from protocol.rules import Hop, PolicyEntry, Rule, RuleChange, RuleKey


class PolicyWrite(NamedTuple):
    t_ms: float
    policy: tuple[PolicyEntry, ...]
    """All of the policy's entries on the switch, from then on."""
    most: int
    """The most of them that the switch counted while it made the change."""


class Journal:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._retired: set[RuleKey] = set()

    def add_rules(self, t_ms: float, rules: Sequence[Rule]) -> None:
        if changes := [x for x in rules if x.hops or (x.flow, x.tag) not in self._retired]:
            self._append({"t_ms": t_ms, "rules": changes})
        self._retired.difference_update((rule.flow, rule.tag) for rule in rules)

    def add_retired(self, t_ms: float, keys: Sequence[RuleKey]) -> None:
        """A retired rule counts as deleted from now on, and not again when it is collected."""
        self.add_rules(t_ms, [Rule(*key, ()) for key in keys])
        self._retired.update(keys)

    def add_policy(self, t_ms: float, policy: Sequence[PolicyEntry], most: int) -> None:
        self._append({"t_ms": t_ms, "policy": policy, "most": most})

    def add_counts(self, t_ms: float, counts: Mapping[str, int]) -> None:
        self._append({"t_ms": t_ms, "counts": counts})

    def read(self, switch: str, since_ms: float = -inf) -> tuple[list[RuleChange], Counter[str]]:
        """Every rule change, and what the agent has counted since `since_ms`."""
        changes: list[RuleChange] = []
        before: Counter[str] = Counter()
        latest: Counter[str] = Counter()
        for entry in self._lines():
            if "counts" in entry:
                latest = Counter(entry["counts"])
                before = latest if entry["t_ms"] < since_ms else before
            for flow, tag, hops in entry.get("rules", ()):
                rule = Rule(flow, tag, tuple(Hop(*hop) for hop in hops))
                changes.append(RuleChange(entry["t_ms"], switch, rule))
        return changes, latest - before

    def read_policy(self) -> list[PolicyWrite]:
        rows = ([x[key] for key in PolicyWrite._fields] for x in self._lines() if "policy" in x)
        return [msgspec.convert(row, PolicyWrite) for row in rows]

    def _lines(self) -> Iterator[dict[str, Any]]:
        return map(json.loads, self._path.read_text().splitlines() if self._path.exists() else ())

    def _append(self, entry: Mapping[str, object]) -> None:
        """A full disk must not stop an update."""
        try:
            file = os.open(self._path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o666)
            try:
                os.write(file, msgspec.json.encode(entry) + b"\n")
            finally:
                os.close(file)
        except OSError as error:
            log("journal not written", warn=True, path=self._path, reason=error.strerror)
