"""The verdict on a trace alone, whatever tool made it."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from ezsegway.auditor import Audit, Fault, Violation, audit
from global_ctl.model import Scenario
from protocol.rules import RuleChange

_NOT_UNSAFE = (Fault.WRONG_END, Fault.LEFTOVER_RULE)


@dataclass(frozen=True, repr=False)
class Verdict:
    """Only the safety rules bind another tool: it may pause flows, and leave unused rules."""

    scenario: Scenario
    trace: Sequence[RuleChange]
    audit: Audit

    @classmethod
    def of(
        cls, scenario: Scenario, trace: Sequence[RuleChange], *, per_packet: bool = False
    ) -> "Verdict":
        every = {flow.id for flow in scenario.flows}
        return cls(scenario, trace, audit(scenario, trace, per_packet=per_packet, paused=every))

    @property
    def status(self) -> str:
        return "unsafe" if self.violations else "stalled" if self.reason else "done"

    @property
    def violations(self) -> tuple[Violation, ...]:
        return tuple(x for x in self.audit.violations if x.kind not in _NOT_UNSAFE)

    @property
    def reason(self) -> str | None:
        """Why the update counts as unfinished."""
        short = [x.flow for x in self.audit.violations if x.kind is Fault.WRONG_END]
        more = f", nor are {len(short) - 1:,} more" if len(short) > 1 else ""
        return (
            f"when the trace ends, flow {short[0]} is not on its new paths{more}" if short else None
        )

    def to_dict(self) -> dict[str, Any]:
        """The object that `audit --json` prints."""
        found = self.audit
        return {
            "name": self.scenario.name,
            "status": self.status,
            "changes": sum(change.t_ms is not None for change in self.trace),
            "last_change_ms": max(found.flow_ms.values(), default=None),
            "violations": [violation.to_dict() for violation in self.violations],
            **({"reason": self.reason} if self.reason else {}),
            "overlap": asdict(found.overlap),
            "mixed_flows": found.mixed_flows,
            "extra_rules": found.extra_rules,
            "leftover_rules": sum(x.kind is Fault.LEFTOVER_RULE for x in found.violations),
            "traffic_lost_mbit": round(found.lost_mbit, 6),
        }
