"""What a part needs of its agent."""

from collections import Counter
from collections.abc import Callable
from typing import Protocol

from local_agent.table import Table
from protocol.messages import Signal


class Host(Protocol):
    table: Table
    counts: Counter[str]

    def signal(self, neighbour: str, signal: Signal) -> None: ...

    def after(self, delay_ms: float, then: Callable[[], None]) -> None: ...

    def once_settled(self, then: Callable[[], None]) -> None:
        """Call `then` when a change that a switch has just confirmed is surely in force."""
