"""A policy's entries on one switch, changed in an order in which none takes another's packets."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import Any

from local_agent.dataplanes.openflow.drops import CachedDrops
from local_agent.dataplanes.openflow.entries import Entries
from local_agent.dataplanes.openflow.pipeline import Entry, Pipeline
from local_agent.dataplanes.openflow.wire import flows
from local_agent.dataplanes.openflow.wire.connection import Connection
from protocol.rules import PolicyEntry

_WHAT = "an entry of the policy"


class PolicyTable:
    def __init__(
        self, connection: Connection, pipeline: Pipeline, entries: Entries, drops: CachedDrops
    ) -> None:
        self._connection, self._pipeline = connection, pipeline
        self._entries, self._drops = entries, drops
        self._written: dict[Entry, PolicyEntry] = {}
        """What an earlier agent wrote is not here, and so is written again."""
        self._last_whole: Sequence[PolicyEntry] | None = None

    def __len__(self) -> int:
        return len(self._entries.with_cookie(self._pipeline.policy_cookie))

    async def write(self, policy: Sequence[PolicyEntry]) -> int:
        """Returns the switch's own count of the entries, between the additions and the deletions.

        A switch may reorder the changes under one barrier, so each priority has its own."""
        self._last_whole = None
        given: dict[Entry, PolicyEntry] = {}
        due: dict[Entry, list[Any]] = {}
        for each in policy:
            if made := self._pipeline.policy_entry(each):
                entry, actions = made
                given[entry] = each
                if self._written.get(entry) != each or not self._entries.holds(entry, actions):
                    due[entry] = actions
        held = set(self._entries.with_cookie(self._pipeline.policy_cookie))
        for level in reversed([*_by_priority(due)]):
            for entry in level:
                self._written.pop(entry, None)
            await self._entries.write_plain({entry: due[entry] for entry in level}, (), _WHAT)
        self._written = given
        (body,) = await self._connection.raw_bodies(self._pipeline.policy_count_request())
        for level in _by_priority(held - given.keys()):
            await self._entries.write_plain({}, level, _WHAT)
            self._drops.note(entry.place for entry in level if entry.place.tag)
        await self._drops.outwait(x.place for x in due.keys() - held if x.place.tag)
        self._last_whole = policy
        return flows.read_flow_count(self._connection.codec.version, body)

    async def follow_ports(self) -> None:
        """Write the entries again, now that a neighbour's port has been found."""
        if self._last_whole:
            await self.write(self._last_whole)


def _by_priority(entries: Iterable[Entry]) -> Iterator[list[Entry]]:
    """From the lowest up."""

    def priority(entry: Entry) -> int:
        return entry.priority

    return (list(level) for _, level in groupby(sorted(entries, key=priority), priority))
