"""What a part needs of its agent."""

from collections import Counter
from collections.abc import Callable
from typing import Protocol

from local_agent.table import Table
from protocol.messages import Signal
from protocol.rules import RuleKey


class PartContext(Protocol):
    table: Table
    counts: Counter[str]

    @property
    def lingers(self) -> bool:
        """Whether the switch keeps a retired rule for a while."""

    def retire(self, key: RuleKey) -> None:
        """Take a rule out of the table, and have the switch delete it later."""

    def signal(self, neighbour: str, signal: Signal) -> None: ...

    def after(self, delay_ms: float, then: Callable[[], None]) -> None: ...

    def once_settled(self, then: Callable[[], None]) -> None:
        """Call `then` when a change that a switch has just confirmed should be in force."""

    def once_vacated(self, heard_from: str, then: Callable[[], None]) -> None:
        """Call `then` when the traffic that a head has just turned should have left its old link
        here. Removing came from `heard_from`, or from nobody at the head itself."""
