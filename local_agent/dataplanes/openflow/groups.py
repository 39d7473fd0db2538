"""The agent's select groups: one for each split rule, with ids under its cookie."""

import asyncio
from collections.abc import Iterable
from contextlib import suppress
from itertools import islice
from random import randrange
from typing import Self

from local_agent.dataplanes import SwitchError
from local_agent.dataplanes.openflow.pipeline import Pipeline
from local_agent.dataplanes.openflow.wire.codec import Bucket
from local_agent.dataplanes.openflow.wire.connection import Connection, Unsupported

IDS = 1 << 16
_LEAST_HOLD_S = 0.25


class Groups:
    """A group lingers like a retired rule. Packets that the old rule took, or that a cached copy
    of it still takes, have yet to pass through the group."""

    def __init__(self, connection: Connection, pipeline: Pipeline, linger_ms: float) -> None:
        self.foreign = 0
        """How many groups others had at the last `read`."""
        self.most = IDS
        """How many the switch holds for the agent."""
        self._connection = connection
        self._ids = range(pipeline.settings.cookie * IDS, (pipeline.settings.cookie + 1) * IDS)
        self._hold_s = max(_LEAST_HOLD_S, linger_ms / 1000)
        self._turn = randrange(IDS)
        self._taken: set[int] = set()
        self._leaving: dict[int, asyncio.Task[None]] = {}
        """The oldest first."""

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        """The next agent to read the switch finds any groups that are left unused."""
        if tasks := set(self._leaving.values()):
            await asyncio.wait(tasks, timeout=2 * _LEAST_HOLD_S)
            for task in tasks:
                task.cancel()

    async def make_room(self, wanted: int) -> None:
        """Delete the oldest lingering groups early, if this many more would not fit."""
        if (excess := len(self._taken) + wanted - self.most) > 0:
            await self._delete(set(islice(self._leaving, excess)))

    def take(self) -> int:
        """Ids go round, from a random start. For some seconds Open vSwitch remembers that a
        deleted group drops packets, and would hold that against a new one with the same id."""
        for _ in self._ids:
            self._turn = (self._turn + 1) % IDS
            if (group := self._ids[self._turn]) not in self._taken:
                self._taken.add(group)
                return group
        raise SwitchError(f"all the agent's {IDS} group ids are in use")

    def release(self, groups: Iterable[int | None]) -> None:
        """Also for ids that never reached the switch: deleting no group is no error."""
        if unused := {x for x in groups if x is not None} - self._leaving.keys():
            self._leaving |= dict.fromkeys(unused, asyncio.create_task(self._delete_later(unused)))

    async def read(self) -> dict[int, list[Bucket]]:
        codec, records = self._connection.codec, []
        with suppress(Unsupported):
            records = await self._connection.records(codec.message("GroupDescStatsRequest"))
        by_id = {int.from_bytes(record[4:8]): record for record in records}
        own = {group: codec.buckets(by_id[group]) for group in by_id if group in self._ids}
        self.foreign = len(by_id) - len(own)
        self._taken.update(own)
        return own

    async def _delete_later(self, groups: set[int]) -> None:
        await asyncio.sleep(self._hold_s)
        task = asyncio.current_task()
        with suppress(SwitchError):
            await self._delete({group for group in groups if self._leaving.get(group) is task})

    async def _delete(self, groups: set[int]) -> None:
        if not groups:
            return
        codec = self._connection.codec
        # Deleting a group deletes the rules that use it, and someone else's may.
        stats = await self._connection.bodies(codec.message("GroupStatsRequest"))
        unused = list(groups - {x.group_id for x in stats if x.ref_count})
        command = codec.ofproto.OFPGC_DELETE
        deletions = [codec.message("GroupMod", command=command, group_id=x) for x in unused]
        errors = await self._connection.change(deletions)
        self._taken -= {group for group, error in zip(unused, errors, strict=True) if not error}
        for group in groups:
            self._leaving.pop(group, None)
