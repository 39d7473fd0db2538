"""An OpenFlow switch as a `DataPlane`."""

import asyncio
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from local_agent.config import AttachedHost
from local_agent.dataplanes import SwitchError
from local_agent.dataplanes.openflow.codec import Bucket
from local_agent.dataplanes.openflow.connection import Connection
from local_agent.dataplanes.openflow.groups import IDS, Groups
from local_agent.dataplanes.openflow.links import Links
from local_agent.dataplanes.openflow.pipeline import Entry, Pipeline, Place
from protocol.rules import Features, Hop, Match, Rule

_TAKEN = "someone else's rule has the same match and priority; set another priority for the agent"


class _Write(NamedTuple):
    rule: Rule
    entry: Entry
    replaces: Entry | None
    """The agent's entry in the same place."""
    outdates: Entry | None
    """The rule's entry in another place, if the flow's match has changed."""

    @property
    def new_group(self) -> int | None:
        kept = self.replaces.group if self.replaces else None
        return None if self.entry.group == kept else self.entry.group


class OpenFlowSwitch:
    """One call at a time reaches the switch, so the book holds exactly what it has accepted."""

    features = Features()

    def __init__(
        self, connection: Connection, pipeline: Pipeline, groups: Groups, links: Links
    ) -> None:
        self._connection = connection
        self._pipeline = pipeline
        self._groups = groups
        self._links = links
        self._turn = asyncio.Lock()
        self._by_place: dict[Place, Entry] = {}
        self._by_rule: dict[tuple[int, int], Entry] = {}
        """By cookie and tag."""
        self._strays: dict[str, Entry] = {}
        """By the ids that `read` made up."""

    async def take_over(self, hosts: Iterable[AttachedHost], whole: Features) -> None:
        """Learn what an earlier agent left, bring the hosts' rules up to date, and work out how
        much of the switch is left for flows."""
        pipeline, codec = self._pipeline, self._connection.codec
        found = await self._load()
        wanted = pipeline.deliveries(hosts, found)
        if await self._occupied([entry for entry in wanted if entry not in found]):
            raise SwitchError(f"a host's rule: {_TAKEN}")
        stale = [x for x in found if x.cookie == pipeline.host_cookie and x not in wanted]
        errors = await self._connection.change([*map(pipeline.delete, stale), *wanted.values()])
        if error := next(filter(None, errors), None):
            raise SwitchError(f"the switch refused a host's rule: {error}")
        room = whole.table_size
        if room is not None:
            tables = await self._connection.bodies(codec.message("TableStatsRequest", flags=0))
            used = sum(x.active_count for x in tables if x.table_id == pipeline.settings.table)
            room = max(0, room - used + len(self._by_place))
        groups = min(IDS, max(0, (whole.max_groups or 0) - self._groups.foreign))
        self.features = whole._replace(table_size=room, max_groups=groups)

    async def link_change(self) -> tuple[str, bool]:
        return await self._links.change()

    async def read(self, matches: Mapping[str, Match]) -> list[Rule]:
        async with self._turn:
            flows = {self._pipeline.cookie(flow): flow for flow in matches}
            found, rules, self._strays = await self._load(), [], {}
            for entry in self._by_place.values():
                flow, tag = flows.get(entry.cookie), entry.place.tag
                if flow is not None and Place.of(matches[flow], tag) == entry.place:
                    self._by_rule[entry.cookie, tag] = entry
                else:
                    flow = f"unknown-{entry.cookie:x}-{len(self._strays)}"
                    self._strays[flow] = entry
                rules.append(Rule(flow, tag, found[entry]))
            return rules

    async def apply(self, rules: Sequence[Rule], matches: Mapping[str, Match]) -> None:
        """A rule that the switch refuses stays as it was. The others still take effect."""
        async with self._turn:
            self._connection.check()
            rules = list({(rule.flow, rule.tag): rule for rule in rules}.values())
            for rule in rules:
                self._pipeline.check(rule)
                if rule.hops and not matches.get(rule.flow) and not self._entry_of(rule):
                    raise SwitchError(f"flow {rule.flow} has no match")
            refusals: list[str] = []
            writes = [self._plan(rule, matches.get(rule.flow)) for rule in rules if rule.hops]
            rewritten = {write.entry.place for write in writes}
            deleted = (self._entry_of(rule) for rule in rules if not rule.hops)
            if taken := await self._occupied([x.entry for x in writes if not x.replaces]):
                self._groups.release(x.new_group for x in writes if x.new_group is not None)
                flow = next(x.rule.flow for x in writes if x.entry in taken)
                raise SwitchError(f"flow {flow}: {_TAKEN}")
            writes = await self._write_groups(writes, refusals)
            writes = await self._write_entries(
                [x for x in deleted if x and x.place not in rewritten], writes, refusals
            )
            outdated = [x.outdates for x in writes if x.outdates]
            await self._write_entries(
                [x for x in outdated if x.place not in rewritten], [], refusals
            )
            if refusals:
                more = f" (and {len(refusals) - 1} more)" if refusals[1:] else ""
                raise SwitchError(f"the switch refused {refusals[0]}{more}")

    def _entry_of(self, rule: Rule) -> Entry | None:
        if stray := self._strays.get(rule.flow):
            return stray if self._by_place.get(stray.place) == stray else None
        return self._by_rule.get((self._pipeline.cookie(rule.flow), rule.tag))

    def _plan(self, rule: Rule, match: Match | None) -> _Write:
        own = self._entry_of(rule)
        place = own.place if own and not match else Place.of(match or (), rule.tag)
        there, group = self._by_place.get(place), None
        if len(rule.hops) > 1:
            group = (there and there.group) or self._groups.take()
        priority = there.priority if there else self._pipeline.settings.priority
        entry = Entry(place, self._pipeline.cookie(rule.flow), priority, group)
        return _Write(rule, entry, there, own if own and own.place != place else None)

    async def _occupied(self, entries: list[Entry]) -> list[Entry]:
        """Those that would replace someone else's entry. Checking for overlaps does not find
        them: Open vSwitch lets one with exactly the same match through."""
        pipeline = self._pipeline
        found = await self._connection.bodies_of_each([*map(pipeline.occupants_request, entries)])
        pairs = zip(entries, found, strict=True)
        return [entry for entry, flows in pairs if any(pipeline.displaces(entry, x) for x in flows)]

    async def _write_groups(self, writes: list[_Write], refusals: list[str]) -> list[_Write]:
        """Under a barrier of their own, for a switch may reorder what shares one. Returns the
        writes that can go on."""
        messages = {
            write: self._pipeline.group(group, write.rule, fresh=write.new_group is not None)
            for write in writes
            if (group := write.entry.group) is not None
        }
        errors = await self._connection.change(list(messages.values()))
        refused = {write: error for write, error in zip(messages, errors, strict=True) if error}
        for write, error in refused.items():
            refusals.append(f"the group of flow {write.rule.flow}: {error}")
            if write.new_group is not None:
                self._groups.give_back(write.new_group)
        return [write for write in writes if write not in refused]

    async def _write_entries(
        self, deleted: list[Entry], writes: list[_Write], refusals: list[str]
    ) -> list[_Write]:
        """Deletions go first, to make room. Returns the writes that took effect."""
        pipeline = self._pipeline
        adds = [pipeline.add(x.entry, x.rule, fresh=not (x.replaces or x.outdates)) for x in writes]
        errors = await self._connection.change([*map(pipeline.delete, deleted), *adds])
        unused, written = [], []
        for entry, error in zip(deleted, errors, strict=False):
            if error:
                refusals.append(f"a deletion: {error}")
            else:
                self._strike(entry)
                unused.append(entry.group)
        for write, error in zip(writes, errors[len(deleted) :], strict=True):
            if error:
                refusals.append(f"the rule of flow {write.rule.flow}: {error}")
                unused.append(write.new_group)
                continue
            if write.replaces:
                self._strike(write.replaces)
                if write.replaces.group != write.entry.group:
                    unused.append(write.replaces.group)
            self._book(write.entry)
            written.append(write)
        self._groups.release(group for group in unused if group is not None)
        return written

    async def _load(self) -> dict[Entry, tuple[Hop, ...]]:
        """Fill the book afresh from the switch. Returns the hosts' entries too."""
        pipeline = self._pipeline
        flows = await self._connection.bodies(pipeline.own_flows_request())
        groups = await self._groups.read()
        self._by_place, self._by_rule, found = {}, {}, {}
        for entry, actions in filter(None, map(pipeline.read_entry, flows)):
            buckets = [Bucket(1, actions)] if entry.group is None else groups.get(entry.group, [])
            found[entry] = pipeline.read_hops(entry.place.tag, buckets)
            if entry.cookie != pipeline.host_cookie:
                self._book(entry)
        self._groups.release(groups.keys() - {entry.group for entry in found})
        return found

    def _book(self, entry: Entry) -> None:
        self._by_place[entry.place] = self._by_rule[entry.cookie, entry.place.tag] = entry

    def _strike(self, entry: Entry) -> None:
        self._by_place.pop(entry.place, None)
        if self._by_rule.get((entry.cookie, entry.place.tag)) == entry:
            del self._by_rule[entry.cookie, entry.place.tag]
