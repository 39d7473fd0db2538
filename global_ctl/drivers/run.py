"""What came of driving a plan, in the simulator or in a lab."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from global_ctl.drivers import Progress
from global_ctl.model import Network
from protocol.rules import RuleChange

CONTROLLER = ""
"""Stands for the controller among the switches' names."""


class Transit(NamedTuple):
    """A control message on its way."""

    sent_ms: float
    arrived_ms: float | None
    """None if it was lost."""
    sender: str
    receiver: str
    data: bytes


@dataclass(frozen=True)
class Run:
    """The rule changes, messages and duration of one execution of a plan."""

    update_ms: float | None
    """None if the update did not finish."""
    changes: Sequence[RuleChange]
    """The rules at the start, then each change in order of time."""
    counts: Mapping[str, int]
    """The agents' counters, summed: `messages`, `datagrams` and more."""
    reason: str | None = None
    """Why it did not finish."""
    transits: Sequence[Transit] = ()
    measured: Mapping[str, Any] = field(default_factory=dict)
    """Further keys for the result, such as `packets_sent` and `packets_lost`."""
    network: Network | None = None
    """With the delays that packets met, where those are known to differ from the scenario's."""


def stall_reason(driver: Progress) -> str | None:
    if driver.finished:
        return None
    return driver.failure or "no report from " + ", ".join(driver.waiting_for)
