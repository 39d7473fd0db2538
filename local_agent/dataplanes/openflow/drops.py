"""The places where the switch's cache may still say to drop."""

import asyncio
from collections.abc import Iterable
from time import monotonic

from local_agent.dataplanes.openflow.pipeline import Place

_KEPT_S = 15.0
"""Open vSwitch keeps an idle cached flow for 10 s."""


class CachedDrops:
    """When a rule is deleted, Open vSwitch turns its cached copy into a drop. A new rule in that
    place is therefore a change like any other, and takes no packet until it has settled.

    A rule that has lingered its full time has no cached copy. This is for the others.
    """

    def __init__(self, settle_ms: float) -> None:
        self._settle_s = settle_ms / 1000
        self._anywhere_until = 0.0
        self._until: dict[Place, float] = {}

    def note(self, deleted: Iterable[Place]) -> None:
        now = monotonic()
        if fresh := dict.fromkeys(deleted, now + _KEPT_S):
            self._until = {x: until for x, until in self._until.items() if until > now} | fresh

    def note_anywhere(self) -> None:
        """Someone else, such as an earlier agent, may just have deleted any rule."""
        self._anywhere_until = monotonic() + _KEPT_S

    async def outwait(self, added: Iterable[Place]) -> None:
        now = monotonic()
        if (self._until or now < self._anywhere_until) and any(
            now < self._until.get(place, 0) or now < self._anywhere_until for place in added
        ):
            await asyncio.sleep(self._settle_s)
