"""Holding a link out of use after it has failed, for longer the more often it does."""

from dataclasses import dataclass
from math import inf

from global_ctl.model import Arc


@dataclass
class _Record:
    hold_ms: float
    up_since: float = inf


class Damping:
    def __init__(self, hold_ms: float, max_hold_ms: float) -> None:
        self._first_ms, self._most_ms = hold_ms, max(hold_ms, max_hold_ms)
        self._records: dict[Arc, _Record] = {}
        self._until: dict[Arc, float] = {}

    @property
    def held(self) -> frozenset[Arc]:
        """The links that are up, but not yet for long enough."""
        return frozenset(self._until)

    @property
    def deadline(self) -> float | None:
        return min(self._until.values(), default=None)

    def observe(self, failed: frozenset[Arc], now: float) -> None:
        """Call it whenever the failed links change, and at `deadline`."""
        for arc in failed:
            record = self._records.get(arc)
            if not record or now - record.up_since > record.hold_ms + self._most_ms:
                self._records[arc] = _Record(self._first_ms)
            elif record.up_since < inf:
                self._records[arc] = _Record(min(2 * record.hold_ms, self._most_ms))
        for arc, record in self._records.items():
            if arc not in failed:
                record.up_since = min(record.up_since, now)
        ends = ((arc, record.up_since + record.hold_ms) for arc, record in self._records.items())
        self._until = {arc: until for arc, until in ends if now < until < inf}
