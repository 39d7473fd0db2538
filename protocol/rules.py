"""Forwarding rules, as the controller plans them and a switch holds them."""

from typing import Annotated, NamedTuple

from msgspec import Meta

WHOLE = 806_400_000
"""The weight of a whole flow. It fits 32 bits, and 4096, 1000, 9 and 7 all divide it."""

Milliseconds = Annotated[float, Meta(ge=0, le=2**32)]


class Hop(NamedTuple):
    """One way out of a rule. It takes `weight` over the rule's total weight of the packets."""

    to: str
    tag: int
    weight: int


class Rule(NamedTuple):
    """Where a switch sends the packets of `flow` that arrive with `tag`. No hops: no rule."""

    flow: str
    tag: int
    hops: tuple[Hop, ...]


class RuleChange(NamedTuple):
    """A rule taking effect. `t_ms` is None for one that was in force at the start."""

    t_ms: float | None
    switch: str
    rule: Rule


class Features(NamedTuple):
    """What a switch can do."""

    weight_steps: int = 4096
    """It honours splits in multiples of one part in this many; 1 if it cannot split."""
    max_tag: int = 4094
    """0 if it has no tags."""
    table_size: int | None = None
    """The most rules that it holds for the agent."""
    max_groups: int | None = None
    """The most split rules that it holds."""
    first_vlan: int = 0
    """The VLAN id of tag 1, if its tags are VLANs."""
    runs_p4: bool = False
    """It runs the P4 program, which has limits of its own."""


class Field(NamedTuple):
    """One header field of a match, under its OpenFlow name. `value` lies within `mask`."""

    name: str
    value: int
    mask: int


class Delivery(NamedTuple):
    """Packets that end at a switch with `tag` go to its hosts, in their own VLAN if they had one.
    Those with neither a tag nor a VLAN always do."""

    tag: int
    vlan: int | None


MAX_LEVEL = 1023
"""Of the flows that start at one switch, that with the higher level takes a packet."""

Match = tuple[Field, ...]
RuleKey = tuple[str, int]
"""Flow and tag."""


class PolicyEntry(NamedTuple):
    """One entry of a policy on a switch. Of those that match a packet, the highest level wins."""

    tag: int
    """The policy's version, or 0 for the packets that enter the network here."""
    level: int
    arrives_from: str | None
    """A neighbour, or None for any port."""
    match: Match
    rewrite: Match
    to: str | None
    """A neighbour; `HOSTS`, which take the packet by `next_tag`'s `Delivery`; or None to drop."""
    next_tag: int

    @property
    def slot(self) -> "PolicySlot":
        return self[:4]


PolicySlot = tuple[int, int, str | None, Match]
"""A switch holds one entry with each tag, level, port and match."""
HOSTS = ""

FIELD_BITS = {
    "eth_src": 48,
    "eth_dst": 48,
    "eth_type": 16,
    "ip_dscp": 6,
    "ip_proto": 8,
    "ipv4_src": 32,
    "ipv4_dst": 32,
    "tcp_src": 16,
    "tcp_dst": 16,
    "udp_src": 16,
    "udp_dst": 16,
    "in_port": 32,
    "vlan_vid": 12,
    "ipv6_src": 64,
    "ipv6_src_low": 64,
    "ipv6_dst": 64,
    "ipv6_dst_low": 64,
    "icmpv4_type": 8,
    "icmpv4_code": 8,
    "icmpv6_type": 8,
    "icmpv6_code": 8,
}
"""The fields that a match may name, and their widths.

An IPv6 address is two fields, since msgpack has no wider integer. `in_port` counts only on a flow's
first switch. `vlan_vid` is the traffic's own VLAN: a match without it takes only untagged frames.
"""


def own_vlan(match: Match) -> int | None:
    """The VLAN that the matching traffic has when it enters the network, if any."""
    for name, value, _ in match:
        if name == "vlan_vid":
            return value
    return None
