"""Drivers: the controller's side of an update. They do no I/O, read no clock and encode nothing.

Whoever runs one calls `poll` and sends what it returns, hands it each report and polls again, and
also polls at `deadline`, until it is `finished` or has a `failure`.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

from protocol.messages import Command


class TimedStage(NamedTuple):
    pause_ms: float
    """How long to wait after the stage before."""
    commands: Mapping[str, Command]
    """By switch."""


class Progress(Protocol):
    """How far an update has got."""

    failure: str | None

    @property
    def finished(self) -> bool: ...

    @property
    def deadline(self) -> float | None: ...

    @property
    def waiting_for(self) -> list[str]:
        """The switches that owe a report."""


class Driver(Progress, Protocol):
    stages: Sequence[TimedStage]
    """The commands that are known beforehand."""

    def poll(self, now: float) -> list[tuple[str, Command]]:
        """The commands to send now, each with its switch."""

    def on_report(self, switch: str, report: object, now: float) -> None: ...
