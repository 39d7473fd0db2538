"""The agent's flow entries on one switch: reading them, and changing them without a gap."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from local_agent.dataplanes import SwitchError
from local_agent.dataplanes.openflow.drops import CachedDrops
from local_agent.dataplanes.openflow.groups import Groups
from local_agent.dataplanes.openflow.pipeline import Entry, Pipeline, Place
from local_agent.dataplanes.openflow.wire import flows
from local_agent.dataplanes.openflow.wire.codec import Bucket
from local_agent.dataplanes.openflow.wire.connection import Connection
from protocol.rules import Hop, Match, Rule, own_vlan

TAKEN = "someone else's rule has the same match and priority"

Refusals = dict[Rule, str]
_Slot = tuple[Place, int]
"""A place and a priority. A switch holds one entry there."""
_MOST_QUESTIONS = 64
"""Up to this many new entries, each one's place is asked about. For more, the table is read."""
_Ways = set[tuple[str, int]]
"""An entry's hops, without their weights."""


class _Write(NamedTuple):
    rule: Rule
    entry: Entry
    replaces: Entry | None
    """The agent's entry in the same place."""
    outdates: Entry | None
    """The rule's entry in another place, if the flow's match has changed."""
    vlan: int | None

    @property
    def new_group(self) -> int | None:
        kept = self.replaces.group if self.replaces else None
        return None if self.entry.group == kept else self.entry.group


def _ways(hops: Iterable[Hop]) -> _Ways:
    return {(hop.to, hop.tag) for hop in hops}


def _slot(entry: Entry) -> _Slot:
    return entry.place, entry.priority


def _accepted(writes: list[_Write], refusals: Refusals) -> list[_Write]:
    return [write for write in writes if write.rule not in refusals] if refusals else writes


def _not_replaced(deleted: dict[Rule, Entry], writes: list[_Write]) -> dict[Rule, Entry]:
    """An entry that another rule's is added over must not also be deleted."""
    kept = {_slot(write.entry) for write in writes} if deleted else ()
    return {rule: entry for rule, entry in deleted.items() if _slot(entry) not in kept}


class Entries:
    """It holds exactly what the switch has accepted, provided that its calls do not overlap."""

    def __init__(
        self, connection: Connection, pipeline: Pipeline, groups: Groups, drops: CachedDrops
    ) -> None:
        self._connection = connection
        self._pipeline = pipeline
        self._groups = groups
        self._drops = drops
        self._by_place: dict[_Slot, Entry] = {}
        self._levels: dict[int, int] = {}
        """By cookie."""
        self._ways: dict[Entry, _Ways] = {}
        """Of all the agent's entries, the standing ones too."""
        self._by_rule: dict[tuple[int, int | None], Entry] = {}
        """By cookie and tag."""
        self._names: dict[int, str] = {}
        """The flows' ids, by cookie."""
        self._strays: dict[str, Entry] = {}
        """By the ids that `read` made up."""
        self._shared = True
        """Whether the table had others' entries when an entry was last added. Only then is the
        switch asked to check for overlaps, which takes it a pass over the table for each."""

    def __iter__(self) -> Iterator[Entry]:
        return iter(self._ways)

    def __len__(self) -> int:
        return len(self._ways)

    async def load(self) -> dict[Entry, tuple[Hop, ...]]:
        """Start afresh from the switch. Returns the flows' entries."""
        found, groups = await self._fetch()
        self._by_place, self._by_rule = {}, {}
        self._ways = {entry: _ways(hops) for entry, hops in found.items()}
        no_flow = self._pipeline.standing_cookie, self._pipeline.policy_cookie
        found = {entry: hops for entry, hops in found.items() if entry.cookie not in no_flow}
        for entry, hops in found.items():
            self._enter(entry, hops)
        self._groups.release(groups - {entry.group for entry in found})
        return found

    async def read(self, matches: Mapping[str, Match]) -> list[Rule]:
        self._names = by_cookie = {self._pipeline.cookie(flow): flow for flow in matches}
        found, rules, self._strays = await self.load(), [], {}
        for entry in self._by_place.values():
            flow, tag = by_cookie.get(entry.cookie), entry.place.tag or 0
            if flow is not None and Place.of(matches[flow], tag) == entry.place:
                self._by_rule[entry.cookie, tag] = entry
            else:
                flow = f"unknown-{entry.cookie:x}-{len(self._strays)}"
                self._strays[flow] = entry
            # One that names a port which leads to no neighbour loses its packets, like no rule.
            rules.append(
                Rule(flow, tag, found[entry] if self._pipeline.knows(self._ways[entry]) else ())
            )
        return rules

    async def count_differs(self) -> bool:
        """Whether the switch has another number of the agent's entries than the record."""
        (body,) = await self._connection.raw_bodies(self._pipeline.own_entries_request(flows.COUNT))
        return flows.read_flow_count(self._connection.codec.version, body) != len(self)

    async def byte_counts(self) -> dict[str, int]:
        """For each flow that has an entry for untagged packets, from one request."""
        self._names = {x: self._names[x] for x, _ in self._by_rule if x in self._names}
        wanted = {x: name for x, name in self._names.items() if (x, 0) in self._by_rule}
        if not wanted:
            return {}
        counts, version = Counter[str](), self._connection.codec.version
        request = self._pipeline.own_entries_request(flows.DESCRIPTIONS)
        for record in await self._connection.records(request):
            cookie, count = flows.read_byte_count(version, record)
            if cookie in wanted:
                counts[wanted[cookie]] += count
        return counts

    async def differences(self) -> int:
        """How many entries are missing from the switch, changed there, or not in the record."""
        found = {entry: _ways(hops) for entry, hops in (await self._fetch())[0].items()}
        return sum(found.get(entry) != self._ways.get(entry) for entry in found | self._ways)

    def with_cookie(self, cookie: int) -> list[Entry]:
        return [entry for entry in self._ways if entry.cookie == cookie]

    def holds(self, entry: Entry, actions: Sequence[Any]) -> bool:
        """Whether the switch has the entry, and sends its packets the same way."""
        return self._ways.get(entry) == self._ways_of(entry, actions)

    async def write_plain(
        self, put: Mapping[Entry, list[Any]], delete: Sequence[Entry], what: str
    ) -> None:
        """Change entries that belong to no flow, under one barrier. Raises `SwitchError`, which
        calls the entry `what`."""
        pipeline, held = self._pipeline, self._ways
        if await self._occupied([entry for entry in put if entry not in held]):
            raise SwitchError(f"the switch refused {what}: {TAKEN}")
        # A policy's entries on one level may overlap, if they do the same.
        checked = {x for x in put if self._shared and x.cookie == pipeline.standing_cookie}
        adds = [pipeline.add_plain(x, put[x], fresh=x in checked and x not in held) for x in put]
        errors = await self._connection.change([*map(pipeline.delete, delete), *adds])
        for entry in (x for x, error in zip([*delete, *put], errors, strict=True) if not error):
            if entry in put:
                held[entry] = self._ways_of(entry, put[entry])
            else:
                del held[entry]
        if error := next(filter(None, errors), None):
            raise SwitchError(f"the switch refused {what}: {error}")

    async def set_levels(self, levels: Mapping[str, int]) -> None:
        """Move the flows' first entries to these levels. Each is added before it is deleted, and
        the highest first, so that every packet keeps to its flow throughout."""
        pipeline = self._pipeline
        self._levels = {pipeline.cookie(flow): level for flow, level in levels.items()}
        moves = {
            entry._replace(priority=priority): entry
            for entry in self._by_place.values()
            if entry.priority != (priority := self._priority(entry.cookie, entry.place.tag))
            if entry.place.tag == 0 and pipeline.knows(self._ways[entry])
        }
        for new in sorted(moves, key=lambda entry: -entry.priority):
            hops = [Hop(*way, 1) for way in self._ways[moves[new]]]
            add = pipeline.add(new, hops[0], own_vlan(new.place.match), fresh=False)
            if error := (await self._connection.change([add]))[0]:
                raise SwitchError(f"the switch refused a rule at a new priority: {error}")
        if moves:
            lowest_first = sorted(moves.values(), key=lambda entry: entry.priority)
            await self._connection.change([*map(pipeline.delete, lowest_first)])
            ways = {new: self._ways[old] for new, old in moves.items()}
            for old in lowest_first:
                self._strike(old)
            for new in moves:
                self._enter(new, [Hop(*way, 1) for way in ways[new]])

    def check(self, rule: Rule, match: Match | None) -> None:
        """Raises `SwitchError` for a rule that cannot even be put to the switch."""
        self._pipeline.check(rule, own_vlan(match) if match else None)
        if rule.hops and not match and not self._entry_of(rule):
            raise SwitchError(f"flow {rule.flow} has no match")

    async def write(self, rules: Sequence[Rule], matches: Mapping[str, Match]) -> Refusals:
        """Replace checked rules, one for each key. A rule that is refused stays as it was."""
        refusals: Refusals = {}
        if splits := [self._entry_of(rule) for rule in rules if len(rule.hops) > 1]:
            await self._groups.make_room(sum(not (x and x.group) for x in splits))
        writes = [self._plan(x, matches.get(x.flow)) for x in rules if x.hops]
        deleted = {
            rule: entry for rule in rules if not rule.hops and (entry := self._entry_of(rule))
        }
        if taken := await self._occupied([write.entry for write in writes if not write.replaces]):
            refusals |= {write.rule: TAKEN for write in writes if write.entry in taken}
        await self._write_groups(_accepted(writes, refusals), refusals)
        await self._write_entries(
            _not_replaced(deleted, writes), _accepted(writes, refusals), refusals
        )
        if refusals:
            self._groups.release(x.new_group for x in writes if x.rule in refusals)
        outdated = {x.rule: x.outdates for x in _accepted(writes, refusals) if x.outdates}
        await self._write_entries(_not_replaced(outdated, writes), [], refusals)
        await self._drops.outwait(x.entry.place for x in writes if not x.replaces)
        return refusals

    async def _fetch(self) -> tuple[dict[Entry, tuple[Hop, ...]], set[int]]:
        """The agent's entries on the switch, and its groups."""
        pipeline, found = self._pipeline, {}
        (body,) = await self._connection.raw_bodies(
            pipeline.own_entries_request(flows.DESCRIPTIONS)
        )
        groups = await self._groups.read()
        for entry, actions in pipeline.read_entries(body).items():
            buckets = [Bucket(1, actions)] if entry.group is None else groups.get(entry.group, [])
            found[entry] = pipeline.read_hops(entry.place.tag, buckets)
        return found, set(groups)

    async def _occupied(self, entries: list[Entry]) -> set[Entry]:
        """Those that would replace someone else's entry. Checking for overlaps does not find
        them: Open vSwitch lets one with exactly the same match through."""
        pipeline, ask = self._pipeline, self._connection.raw_bodies
        if not entries:
            return set()
        (body,) = await ask(pipeline.all_entries_request(flows.COUNT))
        self._shared = flows.read_flow_count(self._connection.codec.version, body) != len(self)
        if not self._shared:
            return set()
        if len(entries) > _MOST_QUESTIONS:
            found = await ask(pipeline.all_entries_request(flows.DESCRIPTIONS))
        else:
            found = await ask(*map(pipeline.occupants_request, entries))
        foreign = pipeline.foreign_slots(b"".join(found))
        return {entry for entry in entries if _slot(entry) in foreign}

    def _ways_of(self, entry: Entry, actions: Sequence[Any]) -> _Ways:
        return _ways(self._pipeline.read_hops(entry.place.tag, [Bucket(1, actions)]))

    def _priority(self, cookie: int, tag: int | None) -> int:
        return self._pipeline.settings.priority + (0 if tag else self._levels.get(cookie, 0))

    def _entry_of(self, rule: Rule) -> Entry | None:
        if stray := self._strays.get(rule.flow):
            return stray if self._by_place.get(_slot(stray)) == stray else None
        return self._by_rule.get((self._pipeline.cookie(rule.flow), rule.tag))

    def _plan(self, rule: Rule, match: Match | None) -> _Write:
        own, cookie = self._entry_of(rule), self._pipeline.cookie(rule.flow)
        self._names[cookie] = rule.flow
        place = own.place if own and not match else Place.of(match or (), rule.tag)
        stays = own and own.place == place
        priority = own.priority if own and stays else self._priority(cookie, rule.tag)
        there, group = self._by_place.get((place, priority)), None
        if len(rule.hops) > 1:
            group = (there and there.group) or self._groups.take()
        entry = Entry(place, cookie, priority, group)
        return _Write(rule, entry, there, None if stays else own, own_vlan(match or place.match))

    async def _write_groups(self, writes: list[_Write], refusals: Refusals) -> None:
        """Under a barrier of their own, for a switch may reorder what shares one."""
        messages = {
            write.rule: self._pipeline.group(
                group, write.rule, write.vlan, fresh=write.new_group is not None
            )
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
        messages = [*map(pipeline.delete, deleted.values())]
        # An entry whose group has just been changed in place stays as it is.
        sent = [x for x in writes if x.entry.group is None or x.entry != x.replaces]
        for rule, entry, replaces, outdates, vlan in sent:
            fresh = self._shared and not (replaces or outdates)
            messages.append(pipeline.add(entry, rule.hops[0], vlan, fresh=fresh))
        errors = await self._connection.change(messages)
        rules = [*deleted, *(write.rule for write in sent)]
        refusals |= {rule: error for rule, error in zip(rules, errors, strict=True) if error}
        written = _accepted(writes, refusals)
        gone = [entry for rule, entry in deleted.items() if rule not in refusals]
        self._drops.note(entry.place for entry in gone)
        gone += [write.replaces for write in written if write.replaces]
        for entry in gone:
            self._strike(entry)
        for write in written:
            self._enter(write.entry, write.rule.hops)
        self._groups.release({x.group for x in gone} - {x.entry.group for x in written})

    def _enter(self, entry: Entry, hops: Iterable[Hop]) -> None:
        self._ways[entry] = _ways(hops)
        self._by_place[_slot(entry)] = self._by_rule[entry.cookie, entry.place.tag] = entry

    def _strike(self, entry: Entry) -> None:
        self._by_place.pop(_slot(entry), None)
        self._ways.pop(entry, None)
        if self._by_rule.get((entry.cookie, entry.place.tag)) == entry:
            del self._by_rule[entry.cookie, entry.place.tag]
