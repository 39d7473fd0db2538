"""Hellos, which prove that each link works in both directions and leads to the right neighbour.

A hello crosses the link itself. It carries the sender's clock, and echoes the latest clock value
that the sender has heard. An echo of a new value of one's own proves the link, and gives its delay.
The clock starts at a random value, so a recorded hello proves nothing, and hellos need no epoch.
"""

import hmac
import secrets
import struct
from collections import Counter, deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from hashlib import blake2s

INTERVAL_MS = 125.0
MOST_MISSED = 5
"""Intervals without an echo, after which a neighbour is unheard."""

_SUSPICIOUS = 2
_FORMAT = 0x81
"""The first byte, by which a hello is told from a sealed datagram."""
_BODY = struct.Struct("!B8sQQI?")
"""Format, the sender's label, its clock, the echo, how long it held that, and "answer at once"."""
_TAG_BYTES = 16
_US_PER_MS = 1000
_SAMPLES = 16


def is_hello(data: bytes) -> bool:
    return data[:1] == bytes([_FORMAT])


@dataclass(slots=True)
class _Link:
    key: bytes
    label: bytes
    declared_ms: float
    up: bool = True
    proven: bool = False
    missed: int = 0
    heard: int = 0
    """The neighbour's clock in its latest hello."""
    heard_at: int = 0
    echoed: int = 0
    """The latest value of this end's clock to have come back."""
    other_end: str | None = None
    """Another neighbour, whose hellos arrive by this link's port."""
    other_end_missed: int = 0
    delays_ms: deque[float] = field(default_factory=lambda: deque(maxlen=_SAMPLES))

    def tag(self, body: bytes) -> bytes:
        return blake2s(body, key=self.key, person=b"hello", digest_size=_TAG_BYTES).digest()

    def start_over(self) -> None:
        """The first echo takes a round trip longer than the later ones."""
        self.proven, self.missed = False, -int(2 * self.declared_ms // INTERVAL_MS)


class LinkMonitor:
    """One agent's hellos to all its neighbours. It does no I/O.

    It counts intervals rather than time, so a stall of the agent's own is not held against a link.
    Nor is a stall of its switch: once hellos go missing, each interval counts only after
    `on_switch_answered`.
    """

    def __init__(
        self,
        name: str,
        delays_ms: Mapping[str, float],
        keys: Mapping[str, bytes],
        counts: Counter[str],
    ) -> None:
        def label(sender: str, neighbour: str) -> bytes:
            return blake2s(sender.encode(), key=keys[neighbour], person=b"label").digest()[:8]

        self.delays_ms = dict(delays_ms)
        """Each link's declared delay, or the least that was measured lately if that is more."""
        self.deadline = 0.0
        self._links = {n: _Link(keys[n], label(name, n), ms) for n, ms in delays_ms.items()}
        self._senders = {label(n, n): n for n in delays_ms}
        self._counts = counts
        self._origin = secrets.randbits(62) + 1
        self._due: set[str] = set()
        self._wants_check = self._checking = False
        for link in self._links.values():
            link.echoed = self._origin - 1
            link.start_over()

    @property
    def unheard(self) -> tuple[str, ...]:
        return tuple(n for n, link in self._links.items() if link.up and link.missed >= MOST_MISSED)

    @property
    def unproven(self) -> tuple[str, ...]:
        return tuple(n for n, link in self._links.items() if not link.proven)

    @property
    def miswired(self) -> dict[str, str]:
        return {n: link.other_end for n, link in self._links.items() if link.other_end}

    def on_port(self, neighbour: str, up: bool) -> None:
        """A port that comes back may have another cable in it."""
        link = self._links[neighbour]
        if link.up != up:
            link.up = up
            link.start_over()
            self._due.add(neighbour)

    def on_hello(self, port_of: str, data: bytes, now: float) -> None:
        """Take a hello that came in by the port toward the neighbour `port_of`."""
        body, tag = data[:-_TAG_BYTES], data[-_TAG_BYTES:]
        sender = self._senders.get(body[1:9]) if len(body) == _BODY.size else None
        if sender is None or not hmac.compare_digest(self._links[sender].tag(body), tag):
            self._counts["unauthentic"] += 1
            return
        link, clock = self._links[port_of], self._clock(now)
        if sender != port_of:
            link.other_end, link.other_end_missed, link.proven = sender, 0, False
            return
        _, _, link.heard, echo, held, urgent = _BODY.unpack(body)
        link.heard_at = clock
        if link.echoed < echo <= clock:
            link.echoed, link.missed, link.proven, link.other_end = echo, 0, True, None
            link.delays_ms.append((clock - echo - held) / 2 / _US_PER_MS)
            self.delays_ms[sender] = max(link.declared_ms, min(link.delays_ms))
        if urgent:
            self._due.add(sender)

    def on_switch_answered(self) -> None:
        self._checking = False

    def take_check(self) -> bool:
        """Whether to ask the switch something now, and then call `on_switch_answered`."""
        wanted, self._wants_check = self._wants_check, False
        return wanted

    def poll(self, now: float) -> list[tuple[str, bytes]]:
        """The hellos to send now, each with its neighbour."""
        if now >= self.deadline:
            self.deadline = now + INTERVAL_MS
            self._due.update(self._links)
            if not self._checking:
                self._count_interval()
        due, self._due = sorted(self._due), set()
        return [(n, self._hello(self._links[n], now)) for n in due if self._links[n].up]

    def _count_interval(self) -> None:
        for link in self._links.values():
            link.missed += 1
            link.other_end_missed += 1
            if link.other_end_missed > MOST_MISSED:
                link.other_end = None
            if link.up and _SUSPICIOUS <= link.missed < MOST_MISSED:
                self._wants_check = self._checking = True

    def _hello(self, link: _Link, now: float) -> bytes:
        clock = self._clock(now)
        held = min(clock - link.heard_at, 2**32 - 1)
        body = _BODY.pack(_FORMAT, link.label, clock, link.heard, held, not link.proven)
        return body + link.tag(body)

    def _clock(self, now: float) -> int:
        return self._origin + int(now * _US_PER_MS)
