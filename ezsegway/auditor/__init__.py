"""The auditor. It sees a scenario and a trace, and shares no logic with planner or agent."""

from collections import Counter
from collections.abc import Container, Sequence
from dataclasses import dataclass

from ezsegway.auditor.findings import Fault, Findings, Violation
from ezsegway.auditor.foreign_rules import ForeignRules
from ezsegway.auditor.history import histories
from ezsegway.auditor.instants import Instants, LoadChange
from ezsegway.auditor.packets import Overlap, Packets
from global_ctl.model import MBPS, Scenario
from protocol.rules import RuleChange

__all__ = ["Audit", "Fault", "LoadChange", "Overlap", "Violation", "audit", "link_loads"]


@dataclass(frozen=True)
class Audit:
    """What the auditor found and measured in one trace."""

    violations: tuple[Violation, ...]
    overlap: Overlap
    mixed_flows: int
    """Flows with a packet that took neither an old path nor a new one from end to end."""
    flow_ms: dict[str, float]
    """For each flow that changed, when its last rule did."""
    extra_rules: int
    """Each switch's peak number of rules minus the larger of its first and last, summed."""
    lost_mbit: float = 0.0
    """What paused flows did not send."""


def audit(
    scenario: Scenario,
    trace: Sequence[RuleChange],
    *,
    finished: bool = True,
    per_packet: bool = False,
    paused: Container[str] = (),
) -> Audit:
    """Check a trace against the three safety rules, and that it starts on the old paths.
    No flow's rule may take another's packets.

    If `finished`, it must also end on the new paths, with no other rule left. With `per_packet`,
    a packet that mixes old and new paths is a violation too. A rerouted flow whose first switch
    has no rule for it is in a black hole, unless it is one of those that may be `paused`.
    """
    start, timed = _in_order(trace)
    findings = Findings()
    instants = Instants(scenario, start, findings, paused)
    instants.replay(timed)
    if finished:
        instants.check_end()
    ForeignRules(scenario, start, timed).check(findings)
    packets = Packets(scenario, histories(start, timed), findings, per_packet)
    return Audit(
        findings.in_order(),
        packets.overlap(instants),
        len(packets.mixed),
        {change.rule.flow: t_ms for t_ms, change in timed},
        _extra_rules(start, [change for _, change in timed]),
        instants.unsent_bits / MBPS,
    )


def link_loads(scenario: Scenario, trace: Sequence[RuleChange]) -> list[LoadChange]:
    """What each flow puts on each link at the start, then each change to that, in order."""
    start, timed = _in_order(trace)
    instants = Instants(scenario, start, Findings(), ())
    instants.replay(timed)
    return instants.load_changes


def _in_order(
    trace: Sequence[RuleChange],
) -> tuple[list[RuleChange], list[tuple[float, RuleChange]]]:
    start = [change for change in trace if change.t_ms is None]
    timed = sorted(((c.t_ms, c) for c in trace if c.t_ms is not None), key=lambda pair: pair[0])
    return start, timed


def _extra_rules(start: Sequence[RuleChange], later: Sequence[RuleChange]) -> int:
    held = {(switch, flow, tag) for _, switch, (flow, tag, hops) in start if hops}
    count = Counter(switch for switch, _, _ in held)
    before, peak = count.copy(), count.copy()
    for _, switch, (flow, tag, hops) in later:
        count[switch] += bool(hops) - ((switch, flow, tag) in held)
        (held.add if hops else held.discard)((switch, flow, tag))
        peak[switch] = max(peak[switch], count[switch])
    return sum(most - max(before[switch], count[switch]) for switch, most in peak.items())
