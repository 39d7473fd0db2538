"""Things that are due at given times, on whichever clock the caller keeps."""

from collections.abc import Iterator
from heapq import heappop, heappush
from itertools import count
from typing import Generic, TypeVar

T = TypeVar("T")


class Timers(Generic[T]):
    """Items with the same time come out in the order in which they went in."""

    def __init__(self) -> None:
        self._heap: list[tuple[float, int, T]] = []
        self._order = count()

    def __bool__(self) -> bool:
        return bool(self._heap)

    @property
    def deadline(self) -> float | None:
        """When the next item is due."""
        return self._heap[0][0] if self._heap else None

    def add(self, time: float, item: T) -> None:
        heappush(self._heap, (time, next(self._order), item))

    def take_due(self, now: float) -> Iterator[T]:
        """Also those that are added meanwhile."""
        while self._heap and self._heap[0][0] <= now:
            yield heappop(self._heap)[2]

    def clear(self) -> None:
        self._heap.clear()


def earliest(*times: float | None) -> float | None:
    """None if all of them are."""
    return min([time for time in times if time is not None], default=None)
