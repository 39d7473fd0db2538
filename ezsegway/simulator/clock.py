"""A virtual clock."""

import heapq
from collections.abc import Callable
from itertools import count
from typing import Any


class Clock:
    def __init__(self) -> None:
        self.now = 0.0
        self._events: list[tuple[float, int, Callable[..., object], tuple[Any, ...]]] = []
        self._order = count()

    def at(self, time: float, call: Callable[..., object], *args: Any) -> None:
        heapq.heappush(self._events, (time, next(self._order), call, args))

    def step(self) -> bool:
        """Go to the next instant and run its events, in the order given. False if none is left."""
        events = self._events
        if not events:
            return False
        self.now = events[0][0]
        while events and events[0][0] <= self.now:
            _, _, call, args = heapq.heappop(events)
            call(*args)
        return True
