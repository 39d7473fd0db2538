"""The agent's flow entries on one switch: reading them, and changing them without a gap."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from local_agent.dataplanes import SwitchError
from local_agent.dataplanes.openflow.drops import CachedDrops
from local_agent.dataplanes.openflow.groups import Groups
from local_agent.dataplanes.openflow.pipeline import Entry, Pipeline
from local_agent.dataplanes.openflow.places import Place
from local_agent.dataplanes.openflow.wire.codec import Bucket
from local_agent.dataplanes.openflow.wire.connection import Connection
from protocol.rules import Hop, Match, Rule

TAKEN = "someone else's rule has the same match and priority"

Refusals = dict[Rule, str]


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


class Book:
    """It holds exactly what the switch has accepted, provided that its calls do not overlap."""

    def __init__(
        self, connection: Connection, pipeline: Pipeline, groups: Groups, drops: CachedDrops
    ) -> None:
        self._connection = connection
        self._pipeline = pipeline
        self._groups = groups
        self._drops = drops
        self._by_place: dict[Place, Entry] = {}
        self._by_rule: dict[tuple[int, int], Entry] = {}
        """By cookie and tag."""
        self._strays: dict[str, Entry] = {}
        """By the ids that `read` made up."""

    async def load(self) -> dict[Entry, tuple[Hop, ...]]:
        """Start afresh from the switch. Returns all the agent's entries, the hosts' too."""
        pipeline = self._pipeline
        flows = await self._connection.bodies(pipeline.own_flows_request())
        groups = await self._groups.read()
        self._by_place, self._by_rule, found = {}, {}, {}
        for entry, actions in filter(None, map(pipeline.read_entry, flows)):
            buckets = [Bucket(1, actions)] if entry.group is None else groups.get(entry.group, [])
            found[entry] = pipeline.read_hops(entry.place.tag, buckets)
            if entry.cookie != pipeline.host_cookie:
                self._enter(entry)
        self._groups.release(groups.keys() - {entry.group for entry in found})
        return found

    async def read(self, matches: Mapping[str, Match]) -> list[Rule]:
        flows = {self._pipeline.cookie(flow): flow for flow in matches}
        found, rules, self._strays = await self.load(), [], {}
        for entry in self._by_place.values():
            flow, tag = flows.get(entry.cookie), entry.place.tag
            if flow is not None and Place.of(matches[flow], tag) == entry.place:
                self._by_rule[entry.cookie, tag] = entry
            else:
                flow = f"unknown-{entry.cookie:x}-{len(self._strays)}"
                self._strays[flow] = entry
            rules.append(Rule(flow, tag, found[entry]))
        return rules

    def check(self, rule: Rule, match: Match | None) -> None:
        """Raises `SwitchError` for a rule that cannot even be put to the switch."""
        self._pipeline.check(rule)
        if rule.hops and not match and not self._entry_of(rule):
            raise SwitchError(f"flow {rule.flow} has no match")

    async def write(self, rules: Sequence[Rule], matches: Mapping[str, Match]) -> Refusals:
        """Replace checked rules, one for each key. A rule that is refused stays as it was."""
        refusals: Refusals = {}
        writes = [self._plan(rule, matches.get(rule.flow)) for rule in rules if rule.hops]
        kept = {write.entry.place for write in writes}
        deleted = {rule: self._entry_of(rule) for rule in rules if not rule.hops}
        taken = await self.occupied([write.entry for write in writes if not write.replaces])
        refusals |= {write.rule: TAKEN for write in writes if write.entry in taken}
        await self._write_groups([x for x in writes if x.rule not in refusals], refusals)
        await self._write_entries(
            {rule: entry for rule, entry in deleted.items() if entry and entry.place not in kept},
            [write for write in writes if write.rule not in refusals],
            refusals,
        )
        self._groups.release(x.new_group for x in writes if x.rule in refusals)
        outdated = {x.rule: x.outdates for x in writes if x.outdates and x.rule not in refusals}
        await self._write_entries(
            {rule: entry for rule, entry in outdated.items() if entry.place not in kept},
            [],
            refusals,
        )
        await self._drops.outwait(x.entry.place for x in writes if not x.replaces)
        return refusals

    async def occupied(self, entries: list[Entry]) -> list[Entry]:
        """Those that would replace someone else's entry. Checking for overlaps does not find
        them: Open vSwitch lets one with exactly the same match through."""
        pipeline = self._pipeline
        found = await self._connection.bodies_of_each([*map(pipeline.occupants_request, entries)])
        pairs = zip(entries, found, strict=True)
        return [entry for entry, flows in pairs if any(pipeline.displaces(entry, x) for x in flows)]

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

    async def _write_groups(self, writes: list[_Write], refusals: Refusals) -> None:
        """Under a barrier of their own, for a switch may reorder what shares one."""
        messages = {
            write.rule: self._pipeline.group(group, write.rule, fresh=write.new_group is not None)
            for write in writes
            if (group := write.entry.group) is not None
        }
        errors = await self._connection.change(list(messages.values()))
        refusals |= {rule: error for rule, error in zip(messages, errors, strict=True) if error}

    async def _write_entries(
        self, deleted: Mapping[Rule, Entry], writes: list[_Write], refusals: Refusals
    ) -> None:
        """Deletions go first, to make room."""
        pipeline = self._pipeline
        messages = {rule: pipeline.delete(entry) for rule, entry in deleted.items()}
        for rule, entry, replaces, outdates in writes:
            messages[rule] = pipeline.add(entry, rule, fresh=not (replaces or outdates))
        errors = await self._connection.change(list(messages.values()))
        refusals |= {rule: error for rule, error in zip(messages, errors, strict=True) if error}
        written = [write for write in writes if write.rule not in refusals]
        gone = [entry for rule, entry in deleted.items() if rule not in refusals]
        self._drops.note(entry.place for entry in gone)
        gone += [write.replaces for write in written if write.replaces]
        for entry in gone:
            self._strike(entry)
        for write in written:
            self._enter(write.entry)
        self._groups.release({x.group for x in gone} - {x.entry.group for x in written})

    def _enter(self, entry: Entry) -> None:
        self._by_place[entry.place] = self._by_rule[entry.cookie, entry.place.tag] = entry

    def _strike(self, entry: Entry) -> None:
        self._by_place.pop(entry.place, None)
        if self._by_rule.get((entry.cookie, entry.place.tag)) == entry:
            del self._by_rule[entry.cookie, entry.place.tag]
