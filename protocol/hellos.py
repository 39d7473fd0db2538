"""Hellos, which prove that each link works in both directions and leads to the right neighbour.

A hello crosses the link itself. It carries the sender's clock, and echoes the latest clock value
that the sender has heard. An echo of a new value of one's own proves the link, and gives its delay.
The clock starts at a random value, so a recorded hello proves nothing, and hellos need no epoch.

Hellos also find a neighbour whose port is not configured. While it is not heard, a search goes out
by every port that could lead to it, and the port by which its own hellos arrive is taken.
"""

import secrets
import struct
from collections import deque
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from enum import IntEnum

from protocol.security.link_auth import LinkAuth, LinkMessage

INTERVAL_MS = 125.0
MOST_MISSED = 5
"""Intervals without an echo, after which a neighbour is unheard."""

_SUSPICIOUS = 2
_BODY = struct.Struct("!QQIB")
"""The sender's clock, the echo, how long it held that, and a `_Purpose`."""
_US_PER_MS = 1000
_SAMPLES = 16
_HELLOS_TO_MOVE = 3
"""An unheard neighbour's port is given up once this many in a row have come by other ports."""


class _Purpose(IntEnum):
    ROUTINE = 0
    ANSWER_AT_ONCE = 1
    SEARCH = 2
    """It is never echoed, since it does not show which of the ports that it left by works."""


@dataclass(slots=True)
class _Link:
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

    sought: bool = False
    """Its port is to be found out."""
    elsewhere: int = 0
    """How many hellos in a row have come by other ports than its own."""

    @property
    def lost(self) -> bool:
        return not self.up or self.missed >= MOST_MISSED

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
        delays_ms: Mapping[str, float],
        auth: LinkAuth,
        sought: Collection[str] = (),
        portless: Collection[str] = (),
    ) -> None:
        """`sought` are the neighbours with no port in the configuration, and `portless` those of
        them for which none has been found yet."""
        self.delays_ms = dict(delays_ms)
        """Each link's declared delay, or the least that was measured lately if that is more."""
        self.deadline = 0.0
        self._auth = auth
        self._links = {name: _Link(ms, sought=name in sought) for name, ms in delays_ms.items()}
        self._portless = set(portless)
        self._searches: list[str] = []
        self._origin = secrets.randbits(62) + 1
        self._sent_clock = 0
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

    def works(self, neighbour: str) -> bool:
        return self._links[neighbour].proven and not self._links[neighbour].lost

    def on_port(self, neighbour: str, up: bool) -> None:
        """A port that comes back may have another cable in it."""
        link = self._links[neighbour]
        if link.up != up:
            link.up = up
            link.start_over()
            self._due.add(neighbour)

    def on_hello(self, port_of: str | None, data: bytes, now: float) -> str | None:
        """Take a hello that came in by the port toward the neighbour `port_of`, or toward none.
        Returns its sender if that port is to be the sender's from now on."""
        sender, body = self._auth.unwrap(data) or (None, b"")
        if sender is None or len(body) != _BODY.size:
            return None
        link, clock = self._links[sender], self._clock(now)
        link.elsewhere = 0 if port_of == sender else link.elsewhere + 1
        if link.elsewhere and self._takes_port(sender, port_of):
            return sender
        if port_of is not None and port_of != sender:
            other = self._links[port_of]
            other.other_end, other.other_end_missed, other.proven = sender, 0, False
            return None
        heard, echo, held, purpose = _BODY.unpack(body)
        # A sought neighbour may use another of several parallel links than this end does.
        if purpose == _Purpose.SEARCH or (port_of is None and not link.sought):
            return None
        if purpose == _Purpose.ANSWER_AT_ONCE and heard != link.heard:
            self._due.add(sender)
        link.heard, link.heard_at = heard, clock
        if link.echoed < echo <= clock:
            link.echoed, link.missed, link.proven, link.other_end = echo, 0, True, None
            link.delays_ms.append((clock - echo - held) / 2 / _US_PER_MS)
            self.delays_ms[sender] = max(link.declared_ms, min(link.delays_ms))
        return None

    def _takes_port(self, sender: str, port_of: str | None) -> bool:
        link, owner = self._links[sender], port_of and self._links[port_of]
        moved = link.sought and link.lost and (not link.up or link.elsewhere >= _HELLOS_TO_MOVE)
        if not (sender in self._portless or moved) or (owner and not (owner.sought and owner.lost)):
            return False
        self._portless.discard(sender)
        self._portless.update([port_of] if port_of else ())
        link.elsewhere, link.other_end = 0, None
        link.start_over()
        # Only what leaves by the new port may prove it.
        link.echoed = max(link.echoed, self._sent_clock)
        self._due.add(sender)
        return True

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
            lost = (name for name, link in self._links.items() if link.sought and link.lost)
            self._searches = sorted(self._portless.union(lost))
            if not self._checking:
                self._count_interval()
        due, self._due = sorted(self._due), set()
        return [
            (n, self._hello(n, now)) for n in due if self._links[n].up and n not in self._portless
        ]

    def take_searches(self) -> list[bytes]:
        """What to send by every port that could lead to a sought neighbour."""
        names, self._searches = self._searches, []
        body = _BODY.pack(0, 0, 0, _Purpose.SEARCH)
        return [self._auth.wrap(name, LinkMessage.HELLO, body) for name in names]

    def _count_interval(self) -> None:
        for link in self._links.values():
            link.missed += 1
            link.other_end_missed += 1
            if link.other_end_missed > MOST_MISSED:
                link.other_end = None
            if link.up and _SUSPICIOUS <= link.missed < MOST_MISSED:
                self._wants_check = self._checking = True

    def _hello(self, neighbour: str, now: float) -> bytes:
        link, clock = self._links[neighbour], self._clock(now)
        self._sent_clock = clock
        held = min(clock - link.heard_at, 2**32 - 1)
        purpose = _Purpose.ROUTINE if link.proven else _Purpose.ANSWER_AT_ONCE
        body = _BODY.pack(clock, link.heard, held, purpose)
        return self._auth.wrap(neighbour, LinkMessage.HELLO, body)

    def _clock(self, now: float) -> int:
        return self._origin + int(now * _US_PER_MS)
