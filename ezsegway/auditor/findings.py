"""What the auditor can find."""

from dataclasses import asdict, dataclass
from enum import StrEnum
from typing import Any

from global_ctl.model import Arc


class Fault(StrEnum):
    """The kinds of violation."""

    BLACK_HOLE = "black-hole"
    LOOP = "loop"
    WAYPOINT = "waypoint"
    CONGESTION = "congestion"
    IN_FLIGHT_BLACK_HOLE = "in-flight-black-hole"
    IN_FLIGHT_LOOP = "in-flight-loop"
    IN_FLIGHT_WAYPOINT = "in-flight-waypoint"
    FOREIGN_RULE = "foreign-rule"
    IN_FLIGHT_FOREIGN_RULE = "in-flight-foreign-rule"
    MIXED_PATH = "mixed-path"
    WRONG_START = "wrong-start"
    WRONG_END = "wrong-end"
    LEFTOVER_RULE = "leftover-rule"


@dataclass(frozen=True)
class Violation:
    """One breach of a safety rule, with its time and place."""

    kind: Fault
    t_ms: float
    """When it first happened."""
    text: str
    flow: str | None = None
    switch: str | None = None
    link: Arc | None = None

    def to_dict(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if value is not None}


class Findings:
    """Violations, each kept once for its kind and place."""

    def __init__(self) -> None:
        self._found: dict[tuple[object, ...], Violation] = {}

    def add(self, violation: Violation) -> None:
        key = violation.kind, violation.flow, violation.switch, violation.link
        if key not in self._found or violation.t_ms < self._found[key].t_ms:
            self._found[key] = violation

    def in_order(self) -> tuple[Violation, ...]:
        return tuple(sorted(self._found.values(), key=lambda violation: violation.t_ms))
