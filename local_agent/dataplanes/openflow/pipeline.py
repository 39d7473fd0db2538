"""Rules as OpenFlow entries and groups, and back. It makes messages, and sends none.

A rule's cookie is the agent's 16 bits and then a hash of the flow's id. A host's standing rule has
zero there, and a lower priority that grows with the bits that it matches.
"""

from collections import Counter
from collections.abc import Container, Iterable, Mapping, Sequence
from hashlib import blake2s
from math import gcd
from typing import Any, NamedTuple

from local_agent.config import AttachedHost
from local_agent.dataplanes import SwitchError
from local_agent.dataplanes.openflow.places import (
    ANY_TAG,
    VLAN_PRESENT,
    Place,
    read_place,
    write_place,
)
from local_agent.dataplanes.openflow.settings import Settings
from local_agent.dataplanes.openflow.survey import Abilities
from local_agent.dataplanes.openflow.wire.codec import Bucket, Codec
from protocol.rules import Hop, Rule

_FLOW_BITS = 48
_WHOLE_COOKIE = 2**64 - 1
_HOST_PRIORITIES = 512
_VLAN_TYPE = 0x8100


class Entry(NamedTuple):
    place: Place
    cookie: int
    priority: int
    group: int | None = None


class Pipeline:
    def __init__(
        self, codec: Codec, settings: Settings, abilities: Abilities, ports: Mapping[str, int]
    ) -> None:
        self.settings = settings
        self.host_cookie = settings.cookie << _FLOW_BITS
        self._codec, self._ofp, self._parser = codec, codec.ofproto, codec.ofproto_parser
        self._abilities = abilities
        self._ports = ports
        self._neighbours = {port: name for name, port in ports.items()}

    def cookie(self, flow: str) -> int:
        digest = blake2s(flow.encode(errors="surrogatepass"), digest_size=_FLOW_BITS // 8).digest()
        return self.host_cookie | (int.from_bytes(digest) or 1)

    def check(self, rule: Rule) -> None:
        features = self._abilities.features
        for hop in rule.hops:
            if hop.to not in self._ports:
                raise SwitchError(f"flow {rule.flow}: no port leads to {hop.to}")
            if (tag := max(rule.tag, hop.tag)) > features.max_tag:
                raise SwitchError(f"flow {rule.flow}: the switch cannot carry tag {tag}")
        if len(rule.hops) > features.weight_steps:
            raise SwitchError(f"flow {rule.flow}: the switch cannot split {len(rule.hops)} ways")

    def add(self, entry: Entry, rule: Rule, *, fresh: bool) -> Any:
        if entry.group is None:
            actions = self._forward(rule.tag, rule.hops[0])
        else:
            actions = [self._parser.OFPActionGroup(entry.group)]
        return self._add(entry, actions, fresh=fresh)

    def delete(self, entry: Entry) -> Any:
        ofp = self._ofp
        anywhere = {"out_port": ofp.OFPP_ANY, "out_group": ofp.OFPG_ANY}
        return self._flow_mod(entry, ofp.OFPFC_DELETE_STRICT, cookie_mask=_WHOLE_COOKIE, **anywhere)

    def deliveries(self, hosts: Iterable[AttachedHost], held: Container[Entry]) -> dict[Entry, Any]:
        """The hosts' standing rules, and the messages that add them or renew those `held`."""
        messages = {}
        for host in hosts:
            bits = sum(field.mask.bit_count() for field in host.match)
            priority = self.settings.priority - _HOST_PRIORITIES + bits
            for tag in (0, ANY_TAG) if self._abilities.features.max_tag else (0,):
                actions = [self._parser.OFPActionPopVlan()] if tag else []
                actions.append(self._parser.OFPActionOutput(host.port))
                entry = Entry(Place.of(host.match, tag), self.host_cookie, priority)
                messages[entry] = self._add(entry, actions, fresh=entry not in held)
        return messages

    def group(self, group: int, rule: Rule, *, fresh: bool) -> Any:
        weights = slots([hop.weight for hop in rule.hops], self._abilities.features.weight_steps)
        shares = list(zip(weights, rule.hops, strict=True))
        if self._abilities.open_vswitch and min(weights) > 1:
            # It makes only as many hash slots as its lightest bucket needs, and rounds the rest.
            shares[:1] = (1, rule.hops[0]), (weights[0] - 1, rule.hops[0])
        buckets = [Bucket(weight, self._forward(rule.tag, hop)) for weight, hop in shares]
        command = self._ofp.OFPGC_ADD if fresh else self._ofp.OFPGC_MODIFY
        return self._codec.select_group(command, group, buckets, self._abilities.salt)

    def own_flows_request(self) -> Any:
        own = {"cookie": self.host_cookie, "cookie_mask": 0xFFFF << _FLOW_BITS}
        return self._codec.flows_request(table_id=self.settings.table, **own)

    def occupants_request(self, entry: Entry) -> Any:
        """Asks for everyone's entries in this one's place, or within it."""
        return self._codec.flows_request(
            table_id=self.settings.table, match=self._match(entry.place)
        )

    def displaces(self, entry: Entry, flow: Any) -> bool:
        """Whether adding the entry would replace this flow of someone else's."""
        if flow.priority != entry.priority or flow.cookie >> _FLOW_BITS == self.settings.cookie:
            return False
        return read_place(flow.match) == entry.place

    def read_entry(self, flow: Any) -> tuple[Entry, list[Any]] | None:
        """An entry as the switch describes it, and its actions. None if no agent wrote it."""
        if not (place := read_place(flow.match)):
            return None
        actions = [x for step in flow.instructions for x in getattr(step, "actions", ())]
        group = next((x.group_id for x in actions if x.type == self._ofp.OFPAT_GROUP), None)
        return Entry(place, flow.cookie, flow.priority, group), actions

    def read_hops(self, tag: int, buckets: Iterable[Bucket]) -> tuple[Hop, ...]:
        weights: Counter[tuple[str, int]] = Counter()
        for weight, actions in buckets:
            next_tag = tag
            for action in actions:
                if action.type == self._ofp.OFPAT_POP_VLAN:
                    next_tag = 0
                elif action.type == self._ofp.OFPAT_SET_FIELD and action.key == "vlan_vid":
                    next_tag = action.value & ~VLAN_PRESENT
                elif action.type == self._ofp.OFPAT_OUTPUT:
                    to = self._neighbours.get(action.port, f"port {action.port}")
                    weights[to, next_tag] += weight
        return tuple(Hop(*hop, weight) for hop, weight in weights.items())

    def _forward(self, tag: int, hop: Hop) -> list[Any]:
        parser, actions = self._parser, []
        if hop.tag != tag:
            if not tag:
                actions.append(parser.OFPActionPushVlan(_VLAN_TYPE))
            if hop.tag:
                actions.append(parser.OFPActionSetField(vlan_vid=VLAN_PRESENT | hop.tag))
            else:
                actions.append(parser.OFPActionPopVlan())
        if self._abilities.open_vswitch:
            # OpenFlow drops a packet sent out by the port that it came in by, as one may be that
            # was in flight when the next switch turned. Open vSwitch can forget that port.
            actions.append(parser.OFPActionSetField(in_port_nxm=0))
        return [*actions, parser.OFPActionOutput(self._ports[hop.to])]

    def _add(self, entry: Entry, actions: list[Any], *, fresh: bool) -> Any:
        """Adding over an entry replaces it in one step. A `fresh` one is refused if it overlaps
        another at its priority, for the switch could then pick either."""
        flags = self._ofp.OFPFF_CHECK_OVERLAP if fresh else 0
        apply = self._parser.OFPInstructionActions(self._ofp.OFPIT_APPLY_ACTIONS, actions)
        return self._flow_mod(entry, self._ofp.OFPFC_ADD, flags=flags, instructions=[apply])

    def _flow_mod(self, entry: Entry, command: int, **more: Any) -> Any:
        return self._codec.message(
            "FlowMod",
            command=command,
            table_id=self.settings.table,
            cookie=entry.cookie,
            priority=entry.priority,
            match=self._match(entry.place),
            **more,
        )

    def _match(self, place: Place) -> Any:
        return write_place(self._codec, place, vlan=bool(self._abilities.features.max_tag))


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
