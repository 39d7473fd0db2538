"""Carrying ARP and IPv6 neighbour discovery between the hosts of all switches. It does no I/O.

The switches flood nothing, so no frame can circle. The agents pass each frame on among themselves,
once, and hand it to their hosts. That needs no controller. A frame for one address goes back the
way that the last frame from that address came.
"""

import secrets
from collections import Counter, OrderedDict
from collections.abc import Callable, Collection, Sequence

from local_agent.actions import SendOverLink, SendToHost
from protocol.security.link_auth import LinkAuth, LinkMessage

MOST_PER_S = 500
"""Frames from one host's port, and the largest burst."""

_ID_BYTES = 8
_LONGEST_FRAME = 512
_ADDRESSES = 12
_MOST_REMEMBERED = 16_384
_FORGET_MS = 60_000

_Way = int | str
"""A host's port, or a neighbour."""


class AddressRelay:
    def __init__(
        self,
        host_ports: Collection[int],
        neighbours: Sequence[str],
        works: Callable[[str], bool],
        auth: LinkAuth,
        counts: Counter[str],
    ) -> None:
        """`works` says whether the link to a neighbour does."""
        self._host_ports, self._neighbours, self._works = host_ports, neighbours, works
        self._auth, self._counts = auth, counts
        self._seen: OrderedDict[bytes, None] = OrderedDict()
        self._learned: OrderedDict[bytes, tuple[_Way, float]] = OrderedDict()
        self._allowed_from = dict.fromkeys(host_ports, 0.0)

    def from_host(self, port: int, frame: bytes, now: float) -> list[SendOverLink | SendToHost]:
        if port not in self._allowed_from or not _ADDRESSES < len(frame) <= _LONGEST_FRAME:
            return []
        if self._allowed_from[port] > now:
            self._counts["host_frames_dropped"] += 1
            return []
        self._allowed_from[port] = max(self._allowed_from[port], now - 1000) + 1000 / MOST_PER_S
        self._counts["host_frames"] += 1
        return self._pass_on(port, secrets.token_bytes(_ID_BYTES), frame, now)

    def from_neighbour(self, data: bytes, now: float) -> list[SendOverLink | SendToHost]:
        sender, body = self._auth.unwrap(data) or (None, b"")
        if sender is None or body[:_ID_BYTES] in self._seen:
            return []
        return self._pass_on(sender, body[:_ID_BYTES], body[_ID_BYTES:], now)

    def _pass_on(
        self, came_by: _Way, name: bytes, frame: bytes, now: float
    ) -> list[SendOverLink | SendToHost]:
        destination, source = frame[:6], frame[6:_ADDRESSES]
        self._seen[name], self._learned[source] = None, (came_by, now)
        self._learned.move_to_end(source)
        for memory in (self._seen, self._learned):
            if len(memory) > _MOST_REMEMBERED:
                memory.popitem(last=False)
        return [
            SendToHost(way, frame)
            if isinstance(way, int)
            else SendOverLink(way, self._auth.wrap(way, LinkMessage.HOST_FRAME, name + frame))
            for way in self._ways_to(destination, came_by, now)
        ]

    def _ways_to(self, destination: bytes, came_by: _Way, now: float) -> list[_Way]:
        ways: list[_Way] = [*self._host_ports, *filter(self._works, self._neighbours)]
        ways = [way for way in ways if way != came_by]
        way, learned_at = self._learned.get(destination, ("", 0))
        unicast = destination[:1] and not destination[0] & 1
        return [way] if unicast and way in ways and now < learned_at + _FORGET_MS else ways
