"""The places where the switch's cache may still say to drop."""

import asyncio
from collections.abc import Iterable
from time import monotonic

from local_agent.dataplanes.openflow.places import Place

_KEPT_S = 15.0
"""Open vSwitch keeps an idle cached flow for 10 s."""


class CachedDrops:
    """When a rule is deleted, Open vSwitch turns its cached copy into a drop. A new rule in that
    place is therefore a change like any other, and takes no packet until it has settled."""

    def __init__(self, settle_ms: float, *, used_before: bool) -> None:
        """`used_before` says that an earlier agent may just have deleted any rule."""
        self._settle_s = settle_ms / 1000
        self._anywhere_until = monotonic() + _KEPT_S * used_before
        self._until: dict[Place, float] = {}

    def note(self, deleted: Iterable[Place]) -> None:
        now = monotonic()
        if fresh := dict.fromkeys(deleted, now + _KEPT_S):
            self._until = {x: until for x, until in self._until.items() if until > now} | fresh

    async def outwait(self, added: Iterable[Place]) -> None:
        now = monotonic()
        if any(now < self._until.get(place, self._anywhere_until) for place in added):
            await asyncio.sleep(self._settle_s)
