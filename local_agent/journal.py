"""A lab agent's record of what it did, in JSON Lines, on the machine's monotonic clock."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path

from protocol.rules import Hop, Rule, RuleChange


class Journal:
    def __init__(self, path: Path) -> None:
        self._path = path

    def add_rules(self, t_ms: float, rules: Iterable[Rule]) -> None:
        self._append({"t_ms": t_ms, "rules": list(rules)})

    def add_counts(self, counts: Mapping[str, int]) -> None:
        self._append({"counts": counts})

    def read(self, switch: str) -> tuple[list[RuleChange], Counter[str]]:
        changes: list[RuleChange] = []
        counts: Counter[str] = Counter()
        for line in self._path.read_text().splitlines() if self._path.exists() else ():
            entry = json.loads(line)
            counts.update(entry.get("counts", {}))
            for flow, tag, hops in entry.get("rules", ()):
                rule = Rule(flow, tag, tuple(Hop(*hop) for hop in hops))
                changes.append(RuleChange(entry["t_ms"], switch, rule))
        return changes, counts

    def _append(self, entry: Mapping[str, object]) -> None:
        with self._path.open("a") as file:
            file.write(json.dumps(entry) + "\n")
