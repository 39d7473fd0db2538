"""An OpenFlow switch as a `DataPlane`."""

import asyncio
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from time import monotonic

from local_agent.dataplanes import SwitchError
from local_agent.dataplanes.openflow.capabilities import Capabilities
from local_agent.dataplanes.openflow.drops import CachedDrops
from local_agent.dataplanes.openflow.entries import Entries
from local_agent.dataplanes.openflow.groups import IDS, Groups
from local_agent.dataplanes.openflow.in_band import InBand
from local_agent.dataplanes.openflow.pipeline import Pipeline
from local_agent.dataplanes.openflow.policy import PolicyTable
from local_agent.dataplanes.openflow.ports import Ports
from local_agent.dataplanes.openflow.standing import Standing
from local_agent.dataplanes.openflow.wire import flows
from local_agent.dataplanes.openflow.wire.connection import Connection
from local_agent.runtime.meter import Counters
from protocol.rules import Delivery, Features, Match, PolicyEntry, Rule, RuleKey, own_vlan

_COMPARE_EVERY_S = 2.5
_COMPARED_PER_S = 200
"""A larger table is compared less often, so that the cost stays the same."""


@dataclass(eq=False)
class _Call:
    rules: dict[RuleKey, Rule]
    matches: Mapping[str, Match]
    refusals: list[str] | None = None
    """None until the switch has answered."""


class OpenFlowSwitch:
    features = Features()

    def __init__(
        self,
        connection: Connection,
        pipeline: Pipeline,
        groups: Groups,
        ports: Ports,
        standing: Standing,
        drops: CachedDrops,
        frames: InBand | None,
    ) -> None:
        self.frames = frames
        self._drops = drops
        self._compared_at = monotonic()
        self._connection = connection
        self._pipeline = pipeline
        self._groups = groups
        self._ports, self._standing = ports, standing
        self._ports_written: dict[str, int] = {}
        self._entries = Entries(connection, pipeline, groups, drops)
        self._policy = PolicyTable(connection, pipeline, self._entries, drops)
        self._turn = asyncio.Lock()
        self._calls: list[_Call] = []

    async def take_over(self, capabilities: Capabilities) -> None:
        """Learn what an earlier agent left, bring the standing entries up to date, and work out how
        much of the switch is left for flows."""
        self._whole = capabilities.features
        self._holds_policy = capabilities.open_vswitch
        await self._entries.load()
        if self._ports.sought:
            self._standing.recall_ports(self._entries)
            await self._entries.load()
        if len(self._entries):
            self._drops.note_anywhere()
        await self._write_standing(keep_vlans=True)
        await self._measure_room()

    async def set_up_edges(self, levels: Mapping[str, int], deliveries: Sequence[Delivery]) -> None:
        async with self._turn:
            self._standing.deliveries = deliveries
            await self._write_standing(keep_vlans=False)
            await self._entries.set_levels(levels)
            await self._measure_room()

    @property
    def policy_entries(self) -> int | None:
        return len(self._policy) if self._holds_policy else None

    async def write_policy(self, policy: Sequence[PolicyEntry]) -> int:
        if not self._holds_policy:
            raise SwitchError("only Open vSwitch can hold a policy")
        async with self._turn:
            return await self._policy.write(policy)

    async def find_drift(self) -> str | None:
        """Counting the entries shows a deletion at once. Now and then they are read in full."""
        async with self._turn:
            if self._ports_written != self._ports.toward:
                await self._entries.load()
                await self._write_standing(keep_vlans=True)
                await self._policy.follow_ports()
            period_s = max(_COMPARE_EVERY_S, len(self._entries) / _COMPARED_PER_S)
            if (
                not await self._entries.count_differs()
                and monotonic() < self._compared_at + period_s
            ):
                return None
            self._compared_at = monotonic()
            if not (count := await self._entries.differences()):
                return None
            await self._reload()
            return f"someone else deleted or changed {count} of the agent's entries"

    async def read_counters(self) -> Counters:
        async with self._turn:
            return Counters(await self._entries.byte_counts(), await self._ports.bytes_sent())

    async def link_change(self) -> tuple[str, bool]:
        return await self._ports.link_change()

    async def read(self, matches: Mapping[str, Match]) -> list[Rule]:
        async with self._turn:
            rules = await self._entries.read(matches)
            await self._write_standing(keep_vlans=True)
            return rules

    async def apply(self, rules: Sequence[Rule], matches: Mapping[str, Match]) -> None:
        """A rule that the switch refuses stays as it was. The others still take effect."""
        call = _Call({(rule.flow, rule.tag): rule for rule in rules}, matches)
        self._calls.append(call)
        try:
            async with self._turn:
                if call.refusals is None:
                    await self._commit()
        finally:
            self._calls.remove(call)
        if call.refusals:
            more = f" (and {len(call.refusals) - 1} more)" if call.refusals[1:] else ""
            raise SwitchError(call.refusals[0] + more)

    async def _write_standing(self, *, keep_vlans: bool) -> None:
        """With `keep_vlans`, the entries that deliver a tag or a VLAN stay, wanted or not: only
        the controller knows whether they are needed."""
        wanted, self._ports_written = self._standing.wanted(), dict(self._ports.toward)
        self._standing_count, entries = len(wanted), self._entries
        stale = [x for x in entries.with_cookie(self._pipeline.standing_cookie) if x not in wanted]
        if keep_vlans:
            stale = [x for x in stale if not x.place.tag and own_vlan(x.place.match) is None]
        due = {entry: does for entry, does in wanted.items() if not entries.holds(entry, does)}
        await entries.write_plain(due, stale, "a host's rule")

    async def _measure_room(self) -> None:
        (body,) = await self._connection.raw_bodies(self._pipeline.all_entries_request(flows.COUNT))
        used = flows.read_flow_count(self._connection.codec.version, body)
        whole, others = self._whole, max(0, used - len(self._entries)) + self._standing_count
        room = whole.table_size and max(0, whole.table_size - others)
        self._groups.most = min(IDS, max(0, (whole.max_groups or 0) - self._groups.foreign))
        self.features = whole._replace(table_size=room, max_groups=self._groups.most)

    async def _reload(self) -> None:
        self._drops.note_anywhere()
        await self._entries.load()
        await self._write_standing(keep_vlans=True)

    async def _commit(self) -> None:
        """The calls that queued up while the switch was busy share its next barrier."""
        calls = self._next_calls()
        rules = [rule for call in calls for rule in call.rules.values()]
        matches = {flow: match for call in calls for flow, match in call.matches.items()}
        refused = await self._entries.write(rules, matches)
        for call in calls:
            call.refusals = [
                f"the switch refused the rule of flow {rule.flow}: {refused[rule]}"
                for rule in call.rules.values()
                if rule in refused
            ]

    def _next_calls(self) -> list[_Call]:
        """As many as are sound, and touch no flow twice. Raises for the first if it is not."""
        calls: list[_Call] = []
        flows: set[str] = set()
        for call in (call for call in self._calls if call.refusals is None):
            if any(flow in flows for flow, _ in call.rules):
                break
            try:
                for rule in call.rules.values():
                    self._entries.check(rule, call.matches.get(rule.flow))
            except SwitchError:
                if calls:
                    break
                raise
            calls.append(call)
            flows.update(flow for flow, _ in call.rules)
        return calls
