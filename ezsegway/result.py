"""What came of planning or running one update."""

from dataclasses import asdict, dataclass
from enum import StrEnum
from functools import cached_property
from typing import Any

from ezsegway.auditor import Audit, Violation
from global_ctl.drivers.run import Run
from global_ctl.errors import Refusal
from global_ctl.model import Scenario
from global_ctl.plan import Plan
from global_ctl.planning.floor import floor_ms
from global_ctl.tables import Tables
from protocol.rules import RuleChange


class Status(StrEnum):
    """How an update ended."""

    DONE = "done"
    REFUSED = "refused"
    STALLED = "stalled"
    UNSAFE = "unsafe"


@dataclass(frozen=True, repr=False)
class Result:
    """The outcome of `plan`, `simulate` or `lab`. A refusal is an outcome, and is not raised."""

    scenario: Scenario
    strategy: str
    plan_ms: float
    plan: Plan | None = None
    refusal: Refusal | None = None
    run: Run | None = None
    audit: Audit | None = None

    def __repr__(self) -> str:
        return f"<Result {self.scenario.name} by {self.strategy}: {self.status}>"

    @property
    def status(self) -> Status:
        if self.refusal:
            return Status.REFUSED
        measured = self.run.measured if self.run else {}
        if self.violations or measured.get("packets_lost") or measured.get("packets_mixed"):
            return Status.UNSAFE
        return Status.STALLED if self.run and self.run.update_ms is None else Status.DONE

    @property
    def reason(self) -> str | None:
        """Why the update was refused, or did not finish."""
        return str(self.refusal) if self.refusal else self.run.reason if self.run else None

    @property
    def update_ms(self) -> float | None:
        return self.run.update_ms if self.run else None

    @cached_property
    def floor_ms(self) -> float:
        return floor_ms(self.scenario)

    @property
    def violations(self) -> tuple[Violation, ...]:
        return self.audit.violations if self.audit else ()

    @property
    def trace(self) -> list[RuleChange]:
        """The rules at the start, then each change."""
        if self.run:
            return list(self.run.changes)
        return Tables.before(self.scenario).in_force(self.scenario.network.switches)

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        counts = self.run.counts if self.run else {}
        out: dict[str, Any] = {
            "name": self.scenario.name,
            "strategy": self.strategy,
            "status": self.status.value,
            "plan_ms": round(self.plan_ms, 3),
            "update_ms": self.update_ms and round(self.update_ms, 6),
            "floor_ms": round(self.floor_ms, 6),
            **{key: counts.get(key, 0) for key in ("messages", "datagrams", "controller_messages")},
            "splits": (self.plan.splits if self.plan else 0) + counts.get("splits", 0),
            "violations": [violation.to_dict() for violation in self.violations],
        }
        if self.reason:
            out["reason"] = self.reason
        if self.refusal:
            out["refusal"] = self.refusal.details
        if self.plan and self.plan.notes:
            out["notes"] = dict(self.plan.notes)
        if self.audit:
            out["overlap"] = asdict(self.audit.overlap)
            out["mixed_flows"] = self.audit.mixed_flows
            out["extra_rules"] = self.audit.extra_rules
            if self.audit.lost_mbit:
                out["traffic_lost_mbit"] = round(self.audit.lost_mbit, 6)
        return out | dict(self.run.measured if self.run else {})
