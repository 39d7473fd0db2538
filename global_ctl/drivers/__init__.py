"""Drivers: the controller's side of an update. They do no I/O and read no clock.

Whoever runs one calls `poll` and sends what it returns, hands it each report and polls again, and
also polls at `deadline`, until it is `finished` or has a `failure`.
"""

from typing import Protocol


class Driver(Protocol):
    failure: str | None

    @property
    def finished(self) -> bool: ...

    @property
    def deadline(self) -> float | None: ...

    @property
    def waiting_for(self) -> list[str]:
        """The switches that owe a report."""

    def poll(self, now: float) -> list[tuple[str, bytes]]:
        """The encoded commands to send now, each with its switch."""

    def on_report(self, switch: str, report: object, now: float) -> None: ...
