"""Asking a switch for things by packets, which may be lost."""

from collections import deque
from collections.abc import Generator, Sequence
from contextlib import suppress

from global_ctl.p4 import wire
from global_ctl.p4.wire import MessageHeader

Procedure = Generator[Sequence[bytes], list[bytes], None]
"""It yields requests, no two alike, and goes on when it is sent all their answers, in order."""

_WINDOW = 32
"""Requests in flight. The queue of a BMv2 port holds 64 packets."""
_RETRY_MS = 1000.0


class Requests:
    """Runs one procedure. An answer has the message header of its request."""

    def __init__(self, procedure: Procedure) -> None:
        self.finished = False
        self._procedure = procedure
        self._answers: dict[MessageHeader | None, bytes] | None = None
        self._unsent: deque[bytes] = deque()
        self._in_flight: dict[MessageHeader | None, bytes] = {}
        self._retry_at = 0.0

    @property
    def deadline(self) -> float | None:
        return self._retry_at if self._in_flight else None

    def on_answer(self, message: MessageHeader, frame: bytes, now: float) -> None:
        if self._in_flight.pop(message, None) and self._answers is not None:
            self._answers[message], self._retry_at = frame, now + _RETRY_MS

    def poll(self, now: float) -> list[bytes]:
        while not (self._unsent or self._in_flight or self.finished):
            self._advance()
        frames = list(self._in_flight.values()) if now >= self._retry_at else []
        while self._unsent and len(self._in_flight) < _WINDOW:
            frames.append(request := self._unsent.popleft())
            self._in_flight[wire.message_of(request)] = request
        if frames:
            self._retry_at = now + _RETRY_MS
        return frames

    def _advance(self) -> None:
        self.finished = True
        with suppress(StopIteration):
            if self._answers is None:
                requests = next(self._procedure)
            else:
                requests = self._procedure.send(list(self._answers.values()))
            self._answers = dict.fromkeys(map(wire.message_of, requests), b"")
            self._unsent.extend(requests)
            self.finished = False
