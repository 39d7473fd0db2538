"""Reliable delivery of signals between neighbours, over datagrams that the caller carries.

Signals for one neighbour share a datagram, which is sent again until it is acknowledged. They
may arrive twice or out of order: each states a fact that stays true, so neither does harm.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from protocol.codec import WireError, decode, encode, message
from protocol.messages import Signal

MAX_DATAGRAM = 1360
"""Bytes; under the Ethernet MTU with room for the seal, UDP, IP and a tunnel."""
MAX_BACKOFF_MS = 1000.0
_RETRY_MARGIN_MS = 30.0
_ACKS_PER_DATAGRAM = 32


@message(16)
@dataclass(frozen=True, slots=True)
class Datagram:
    sender: str
    number: int
    """0 on a bare acknowledgement, which is not acknowledged in turn."""
    acks: tuple[int, ...]
    signals: tuple[Signal, ...]


@dataclass(slots=True)
class _Unacked:
    data: bytes
    due: float
    timeout: float
    tries: int = 1


class Channel:
    """One agent's end of the channels to all its neighbours. It does no I/O."""

    def __init__(
        self,
        name: str,
        delays_ms: Mapping[str, float],
        max_tries: int,
        counts: Counter[str],
        lag_ms: float = 0.0,
    ) -> None:
        """`lag_ms` is how long a busy switch may hold a datagram, and again its acknowledgement."""
        self._lag_ms = lag_ms
        self.counts = counts
        self._name = name
        self._delays_ms = delays_ms
        self._max_tries = max_tries
        self._number = 0
        self._queued: dict[str, list[Signal]] = {}
        self._acks: dict[str, list[int]] = {}
        self._unacked: dict[tuple[str, int], _Unacked] = {}
        self._unreachable: list[str] = []

    @property
    def deadline(self) -> float | None:
        """When `flush` next has something to send again."""
        return min((entry.due for entry in self._unacked.values()), default=None)

    def send(self, neighbour: str, signal: Signal) -> None:
        self._queued.setdefault(neighbour, []).append(signal)
        self.counts["messages"] += 1

    def receive(
        self, data: bytes, sender: str | None, has_room: Callable[[Sequence[Signal]], bool]
    ) -> list[tuple[str, Signal]]:
        """The signals in a datagram, each with its sender. Garbage is counted and dropped.

        `sender` is who is known to have sent it, if anyone is. Signals for which there is no room
        go unacknowledged, and so come again.
        """
        try:
            datagram = decode(data)
        except WireError:
            datagram = None
        if (
            not isinstance(datagram, Datagram)
            or datagram.sender not in self._delays_ms
            or sender not in (None, datagram.sender)
        ):
            self.counts["garbage"] += 1
            return []
        for number in datagram.acks:
            self._unacked.pop((datagram.sender, number), None)
        if not has_room(datagram.signals):
            self.counts["overflow"] += 1
            return []
        if datagram.number:
            self._acks.setdefault(datagram.sender, []).append(datagram.number)
        return [(datagram.sender, signal) for signal in datagram.signals]

    def flush(self, now: float) -> list[tuple[str, bytes]]:
        """The datagrams to send now, each with its neighbour."""
        out = self._retries(now)
        for neighbour, signals in self._queued.items():
            self._pack(neighbour, tuple(signals), now, out)
        self._queued.clear()
        for neighbour in list(self._acks):
            while acks := self._take_acks(neighbour):
                out.append((neighbour, encode(Datagram(self._name, 0, acks, ()))))
                self.counts["acks"] += 1
        self._acks.clear()
        return out

    def take_unreachable(self) -> list[str]:
        """The neighbours that left a datagram unacknowledged after every try."""
        unreachable, self._unreachable = self._unreachable, []
        return unreachable

    def _take_acks(self, neighbour: str) -> tuple[int, ...]:
        waiting = self._acks.get(neighbour, [])
        acks = tuple(waiting[:_ACKS_PER_DATAGRAM])
        del waiting[:_ACKS_PER_DATAGRAM]
        return acks

    def _pack(
        self, neighbour: str, signals: tuple[Signal, ...], now: float, out: list[tuple[str, bytes]]
    ) -> None:
        acks = tuple(self._acks.get(neighbour, ())[:_ACKS_PER_DATAGRAM])
        data = encode(Datagram(self._name, self._number + 1, acks, signals))
        if len(data) > MAX_DATAGRAM and len(signals) > 1:
            half = len(signals) // 2
            self._pack(neighbour, signals[:half], now, out)
            self._pack(neighbour, signals[half:], now, out)
            return
        self._take_acks(neighbour)
        self._number += 1
        timeout = 2 * (self._delays_ms[neighbour] + self._lag_ms) + _RETRY_MARGIN_MS
        self._unacked[neighbour, self._number] = _Unacked(data, now + timeout, timeout)
        self.counts["datagrams"] += 1
        out.append((neighbour, data))

    def _retries(self, now: float) -> list[tuple[str, bytes]]:
        out = []
        for key, entry in [item for item in self._unacked.items() if item[1].due <= now]:
            if entry.tries >= self._max_tries:
                del self._unacked[key]
                self._unreachable.append(key[0])
                continue
            entry.tries += 1
            entry.timeout = max(entry.timeout, min(1.5 * entry.timeout, MAX_BACKOFF_MS))
            entry.due = now + entry.timeout
            self.counts.update(("datagrams", "retransmissions"))
            out.append((key[0], entry.data))
        return out
