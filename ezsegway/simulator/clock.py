"""A virtual clock."""

from collections.abc import Callable
from typing import Any

from protocol.timers import Timers


class Clock:
    def __init__(self) -> None:
        self.now = 0.0
        self._events: Timers[tuple[Callable[..., object], tuple[Any, ...]]] = Timers()

    def at(self, time: float, call: Callable[..., object], *args: Any) -> None:
        self._events.add(time, (call, args))

    def step(self) -> bool:
        """Go to the next instant and run its events, in the order given. False if none is left."""
        if (time := self._events.deadline) is None:
            return False
        self.now = time
        for call, args in self._events.take_due(time):
            call(*args)
        return True
