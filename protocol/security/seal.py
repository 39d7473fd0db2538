"""Authenticating datagrams, and rejecting replays.

A sealed datagram is a version byte, the sender's label, a counter, the payload and a tag. The tag
is keyed by the link's key, the direction and the epoch's nonce. An agent that restarts accepts
nothing until the controller gives everybody a new nonce, so it need not remember any counter.
"""

import hmac
import struct
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from hashlib import blake2s

SEAL_VERSION = 1
KEY_BYTES = 32
WINDOW = 1024
"""How many datagrams may overtake one before it is taken for a replay."""

_HEADER = struct.Struct("!B8sQ")
_TAG_BYTES = 16
OVERHEAD = _HEADER.size + _TAG_BYTES


@dataclass(slots=True)
class _Direction:
    neighbour: str
    label: bytes
    key: bytes
    counter: int = 0
    """The highest so far."""
    seen: int = 1
    """Bit i is set if `counter` - i has been accepted."""

    def tag(self, body: bytes) -> bytes:
        return blake2s(body, key=self.key, digest_size=_TAG_BYTES).digest()

    def admit(self, counter: int) -> bool:
        if counter > self.counter:
            self.seen = (self.seen << min(counter - self.counter, WINDOW)) % (1 << WINDOW)
            self.counter = counter
        age = self.counter - counter
        if age >= WINDOW or self.seen >> age & 1:
            return False
        self.seen |= 1 << age
        return True


class Seals:
    """One agent's seals for one epoch. `keys` has the key that it shares with each neighbour."""

    def __init__(
        self, name: str, keys: Mapping[str, bytes], nonce: bytes, counts: Counter[str]
    ) -> None:
        def direction(sender: str, neighbour: str) -> _Direction:
            label = blake2s(sender.encode(), key=keys[neighbour], person=b"label").digest()
            key = blake2s(label + nonce, key=keys[neighbour], person=b"epoch").digest()
            return _Direction(neighbour, label[:8], key)

        self._outward = {neighbour: direction(name, neighbour) for neighbour in keys}
        self._inward = {way.label: way for way in (direction(n, n) for n in keys)}
        self._counts = counts

    def seal(self, neighbour: str, payload: bytes) -> bytes:
        way = self._outward[neighbour]
        way.counter += 1
        body = _HEADER.pack(SEAL_VERSION, way.label, way.counter) + payload
        return body + way.tag(body)

    def open(self, data: bytes) -> tuple[str, bytes] | None:
        """The sender and the payload. A forgery or a replay is counted and dropped."""
        if len(data) >= OVERHEAD:
            version, label, counter = _HEADER.unpack_from(data)
            way, body = self._inward.get(label), data[:-_TAG_BYTES]
            known = way and hmac.compare_digest(way.tag(body), data[-_TAG_BYTES:])
            if way and known and version == SEAL_VERSION:
                if way.admit(counter):
                    return way.neighbour, body[_HEADER.size :]
                self._counts["replayed"] += 1
                return None
        self._counts["unauthentic"] += 1
        return None
