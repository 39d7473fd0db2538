"""Rules as OpenFlow entries and groups, and back. It makes messages, and sends none.

A rule's cookie is the agent's 16 bits and then a hash of the flow's id. A standing entry, which
belongs to no flow, has zero there, and a policy's entry has all ones. A tag is a VLAN id in the
reserved range, and tag 0 is no VLAN header. Where the traffic has a VLAN of its own, tag 0 is that
VLAN, and any other tag takes its place in the one header.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache
from hashlib import blake2s
from math import gcd
from typing import Any, NamedTuple

from local_agent.dataplanes import SwitchError
from local_agent.dataplanes.openflow.capabilities import Capabilities
from local_agent.dataplanes.openflow.ports import Ports
from local_agent.dataplanes.openflow.settings import Settings
from local_agent.dataplanes.openflow.wire import flows
from local_agent.dataplanes.openflow.wire.codec import Bucket, Codec, PackedAction, records
from local_agent.dataplanes.openflow.wire.flows import VLAN_PRESENT, FlowRecord, exact
from protocol.rules import HOSTS, Field, Hop, Match, PolicyEntry, Rule, own_vlan

_FLOW_BITS = 48
_POLICY = (1 << _FLOW_BITS) - 1
_VLAN_TYPE = 0x8100
_VLAN_ID = 0xFFF
_CACHED_INSTRUCTIONS = 4096
_CACHED_COOKIES = 1 << 15


class Place(NamedTuple):
    """The packets that an entry takes."""

    match: Match
    tag: int | None
    """None for any."""

    @classmethod
    def of(cls, match: Match, tag: int | None) -> "Place":
        fields = [x for x in match if x.mask and not (tag and x.name == "vlan_vid")]
        return cls(tuple(sorted(fields)), tag)


class Entry(NamedTuple):
    place: Place
    cookie: int
    priority: int
    group: int | None = None


class Pipeline:
    def __init__(
        self, codec: Codec, settings: Settings, capabilities: Capabilities, ports: Ports
    ) -> None:
        self.settings = settings
        self.standing_cookie = settings.cookie << _FLOW_BITS
        self.policy_cookie = self.standing_cookie | _POLICY
        self._codec, self._ofp, self._parser = codec, codec.ofproto, codec.ofproto_parser
        self._capabilities = capabilities
        self._ports = ports
        self.any_tag = None if capabilities.features.max_tag else 0
        """The tag of a place that does not look at VLANs."""
        self._instructions = lru_cache(_CACHED_INSTRUCTIONS)(self._pack_instructions)
        self.cookie = lru_cache(_CACHED_COOKIES)(self._cookie)
        self._actions = lru_cache(_CACHED_INSTRUCTIONS)(codec.read_actions)

    def _cookie(self, flow: str) -> int:
        digest = blake2s(flow.encode(errors="surrogatepass"), digest_size=_FLOW_BITS // 8).digest()
        return self.standing_cookie | (int.from_bytes(digest) % _POLICY or 1)

    def check(self, rule: Rule, vlan: int | None) -> None:
        features = self._capabilities.features
        if vlan is not None and self._tag(VLAN_PRESENT | vlan):
            first, last = self.settings.vlans
            raise SwitchError(
                f"flow {rule.flow}: VLAN {vlan} is among those for tags, {first} to {last}; "
                "set other `vlans`"
            )
        for hop in rule.hops:
            if hop.to not in self._ports.toward:
                raise SwitchError(f"flow {rule.flow}: no port leads to {hop.to}")
            if (tag := max(rule.tag, hop.tag)) > features.max_tag:
                raise SwitchError(f"flow {rule.flow}: the switch cannot carry tag {tag}")
        if len(rule.hops) > features.weight_steps:
            raise SwitchError(f"flow {rule.flow}: the switch cannot split {len(rule.hops)} ways")

    def add(self, entry: Entry, hop: Hop, vlan: int | None, *, fresh: bool) -> bytes:
        if entry.group is None:
            port = self._ports.toward[hop.to]
            instructions = self._instructions(entry.place.tag or 0, port, hop.tag, vlan)
        else:
            instructions = self._codec.pack_actions([self._parser.OFPActionGroup(entry.group)])
        return self._add(entry, instructions, fresh=fresh)

    def add_plain(self, entry: Entry, actions: Sequence[Any], *, fresh: bool) -> bytes:
        return self._add(entry, self._codec.pack_actions(actions), fresh=fresh)

    def policy_entry(self, given: PolicyEntry) -> tuple[Entry, list[Any]] | None:
        """With its actions. While a neighbour's port is not known, an entry for packets from it is
        left out, and one for packets toward it drops them."""
        toward, match = self._ports.toward, given.match
        if given.arrives_from is not None:
            if given.arrives_from not in toward:
                return None
            match = (*match, exact("in_port", toward[given.arrives_from]))
        priority = self.settings.priority + given.level
        entry = Entry(Place.of(match, given.tag), self.policy_cookie, priority)
        rewrite = [*map(PackedAction, flows.pack_rewrite(self._codec.version, given.rewrite))]
        if given.to == HOSTS:
            # The hosts' own entries, in the same table, choose the port.
            again = self._parser.NXActionResubmitTable(table_id=self.settings.table)
            retag = self.retag(given.tag, given.next_tag, None)
            return entry, [*rewrite, *retag, self._parser.OFPActionSetField(in_port_nxm=0), again]
        if given.to in toward:
            onward = self._forward(given.tag, toward[given.to], given.next_tag, None)
            return entry, [*rewrite, *onward]
        return entry, []

    def policy_count_request(self) -> bytes:
        where = self.settings.table, (), self.policy_cookie, 2**64 - 1
        return flows.flows_request(self._codec.version, flows.COUNT, *where)

    def delete(self, entry: Entry) -> bytes:
        return self._flow_mod(flows.DELETE_STRICT, entry)

    def group(self, group: int, rule: Rule, vlan: int | None, *, fresh: bool) -> Any:
        weights = slots([hop.weight for hop in rule.hops], self._capabilities.features.weight_steps)
        shares = list(zip(weights, rule.hops, strict=True))
        if self._capabilities.open_vswitch and min(weights) > 1:
            # It makes only as many hash slots as its lightest bucket needs, and rounds the rest.
            shares[:1] = (1, rule.hops[0]), (weights[0] - 1, rule.hops[0])
        ports = self._ports.toward
        buckets = [
            Bucket(n, self._forward(rule.tag, ports[hop.to], hop.tag, vlan)) for n, hop in shares
        ]
        command = self._ofp.OFPGC_ADD if fresh else self._ofp.OFPGC_MODIFY
        return self._codec.select_group(command, group, buckets, self._capabilities.salt)

    def own_entries_request(self, kind: int) -> bytes:
        own = self.standing_cookie, 0xFFFF << _FLOW_BITS
        return flows.flows_request(self._codec.version, kind, self.settings.table, (), *own)

    def all_entries_request(self, kind: int) -> bytes:
        return flows.flows_request(self._codec.version, kind, self.settings.table)

    def occupants_request(self, entry: Entry) -> bytes:
        """Asks for everyone's entries in this one's place, or within it."""
        where = self.settings.table, self._match(entry.place)
        return flows.flows_request(self._codec.version, flows.DESCRIPTIONS, *where)

    def foreign_slots(self, descriptions: bytes) -> set[tuple[Place | None, int]]:
        """The places and priorities of those entries that are someone else's."""
        return {
            (self._place(flow), flow.priority)
            for flow in self._read_flows(descriptions)
            if flow.cookie >> _FLOW_BITS != self.settings.cookie
        }

    def knows(self, ways: Collection[tuple[str, int]]) -> bool:
        """Whether an entry's hops, as they were read, all lead to neighbours."""
        return bool(ways) and all(to in self._ports.toward for to, _ in ways)

    def read_entries(self, descriptions: bytes) -> dict[Entry, list[Any]]:
        """The entries with their actions, but for any that no agent can have written."""
        entries = {}
        for flow in self._read_flows(descriptions):
            if place := self._place(flow):
                actions = self._actions(flow.instructions)
                group = next((x.group_id for x in actions if x.type == self._ofp.OFPAT_GROUP), None)
                entries[Entry(place, flow.cookie, flow.priority, group)] = actions
        return entries

    def read_hops(self, tag: int | None, buckets: Iterable[Bucket]) -> tuple[Hop, ...]:
        weights: Counter[tuple[str, int]] = Counter()
        for weight, actions in buckets:
            next_tag = tag or 0
            for action in actions:
                if action.type == self._ofp.OFPAT_POP_VLAN:
                    next_tag = 0
                elif getattr(action, "key", None) == "vlan_vid":
                    next_tag = self._tag(action.value)
                elif action.type == self._ofp.OFPAT_OUTPUT:
                    to = self._ports.leads_to.get(action.port, f"port {action.port}")
                    weights[to, next_tag] += weight
        return tuple(Hop(*hop, weight) for hop, weight in weights.items())

    def _pack_instructions(self, tag: int, port: int, next_tag: int, vlan: int | None) -> bytes:
        return self._codec.pack_actions(self._forward(tag, port, next_tag, vlan))

    def retag(self, tag: int, next_tag: int, vlan: int | None) -> list[Any]:
        """The actions that change a packet's tag."""
        parser = self._parser
        if next_tag == tag:
            return []
        if not next_tag and vlan is None:
            return [parser.OFPActionPopVlan()]
        push = [] if tag or vlan is not None else [parser.OFPActionPushVlan(_VLAN_TYPE)]
        return [*push, parser.OFPActionSetField(vlan_vid=self._vlan(next_tag, vlan))]

    def _forward(self, tag: int, port: int, next_tag: int, vlan: int | None) -> list[Any]:
        parser, actions = self._parser, self.retag(tag, next_tag, vlan)
        if self._capabilities.open_vswitch:
            # OpenFlow drops a packet sent out by the port that it came in by, as one may be that
            # was in flight when the next switch turned. Open vSwitch can forget that port.
            actions.append(parser.OFPActionSetField(in_port_nxm=0))
        return [*actions, parser.OFPActionOutput(port)]

    def _add(self, entry: Entry, instructions: bytes, *, fresh: bool) -> bytes:
        """Adding over an entry replaces it in one step. A `fresh` one is refused if it overlaps
        another at its priority, for the switch could then pick either."""
        return self._flow_mod(flows.ADD, entry, instructions, flows.CHECK_OVERLAP if fresh else 0)

    def _flow_mod(
        self, command: int, entry: Entry, instructions: bytes = b"", flags: int = 0
    ) -> bytes:
        where = self.settings.table, entry.cookie, entry.priority, self._match(entry.place)
        return flows.flow_mod(self._codec.version, command, *where, instructions, flags)

    def _read_flows(self, descriptions: bytes) -> list[FlowRecord]:
        return [flows.read_flow(self._codec.version, record) for record in records(descriptions)]

    def _match(self, place: Place) -> Match:
        if place.tag is None:
            return place.match
        vlan = own_vlan(place.match)
        if vlan is None and not (place.tag or self._capabilities.features.max_tag):
            return place.match
        rest = place.match if vlan is None else [x for x in place.match if x.name != "vlan_vid"]
        return (*rest, exact("vlan_vid", self._vlan(place.tag, vlan)))

    def _place(self, flow: FlowRecord) -> Place | None:
        if flow.match is None:
            return None
        vlan = next((x for x in flow.match if x.name == "vlan_vid"), None)
        if vlan is None or vlan != exact("vlan_vid", vlan.value):
            return Place(flow.match, None if vlan else self.any_tag)
        rest, tag = [x for x in flow.match if x is not vlan], self._tag(vlan.value)
        own = [Field("vlan_vid", vlan.value & _VLAN_ID, _VLAN_ID)] if vlan.value and not tag else []
        return Place(tuple(sorted(rest + own)), tag)

    def _vlan(self, tag: int, own: int | None) -> int:
        """The value of OpenFlow's `vlan_vid`."""
        if tag:
            return VLAN_PRESENT | self.settings.vlans[0] + tag - 1
        return 0 if own is None else VLAN_PRESENT | own

    def _tag(self, vlan_vid: int) -> int:
        """0 for a VLAN outside the reserved range."""
        tag = (vlan_vid & _VLAN_ID) - self.settings.vlans[0] + 1
        return tag if 0 < tag <= self._capabilities.features.max_tag else 0


def in_vlan(match: Match, vlan: int | None) -> Match:
    """The match, for traffic that has this VLAN of its own or none."""
    return match if vlan is None else (*match, Field("vlan_vid", vlan, _VLAN_ID))


def slots(weights: Sequence[int], steps: int) -> list[int]:
    """The nearest ratio in `steps` parts that leaves no hop out, in its lowest terms."""
    total = sum(weights)
    parts = [max(1, weight * steps // total) for weight in weights]

    def shortfall(index: int) -> int:
        return weights[index] * steps - parts[index] * total

    while sum(parts) < steps:
        parts[max(range(len(parts)), key=shortfall)] += 1
    while sum(parts) > steps:
        parts[min((i for i, part in enumerate(parts) if part > 1), key=shortfall)] -= 1
    divisor = gcd(*parts)
    return [part // divisor for part in parts]
