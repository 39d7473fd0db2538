"""The messages by which a long-lived controller stays in step with its agents.

A reconciliation is Halt, State, Resume and Done, with every agent. Its number, the epoch, comes
from the same sequence as the numbers of the updates.
"""

from dataclasses import dataclass, field
from typing import Annotated

from msgspec import Meta

from protocol.codec import message
from protocol.rules import Delivery, Features, Match, Milliseconds, PolicyEntry, Rule, RuleKey

Bps = Annotated[int, Meta(ge=0, le=2**63 - 1)]

VERSION_1_PING = bytes([0x94, 1, 10, 0, 0])
"""An agent of wire version 1 ignores later messages. It answers this, and so shows its version."""


@message(6)
@dataclass(frozen=True, slots=True)
class Halt:
    """Change nothing further, and say what the switch holds. Asking twice does no harm."""

    epoch: int
    matches: dict[str, Match]
    """The header fields of every flow that may have rules."""


@message(7)
@dataclass(frozen=True, slots=True)
class Links:
    """The neighbours that an agent cannot reach. It sends this whenever they change."""

    down: tuple[str, ...] = ()
    """The switch says that the port is down."""
    silent: tuple[str, ...] = ()
    """A datagram went unanswered through every try, and so has every probe since."""
    unheard: tuple[str, ...] = ()
    """Hellos go unanswered. The link is dead, or else the neighbour's agent is."""
    unproven: tuple[str, ...] = ()
    """No hello has been answered since the agent started or the port came up."""
    miswired: dict[str, str] = field(default_factory=dict)
    """For each neighbour whose port leads to another one, that other."""


@message(8)
@dataclass(frozen=True, slots=True)
class State:
    """What a halted switch holds, as read from the switch itself."""

    epoch: int
    reached: int
    """The highest epoch or update that this agent has seen."""
    rules: tuple[Rule, ...]
    """Only the ratios of their weights mean anything."""
    links: Links
    features: Features
    needs_matches: bool
    """The switch tells flows apart by their headers."""
    hosts: tuple[Match, ...] = ()
    """What the switch delivers to its hosts."""
    linger_ms: Milliseconds = 0.0
    """How long it keeps a retired rule."""
    sends_hellos: bool = False
    neighbours: tuple[str, ...] = ()
    """Those in its file, which may lag behind the controller's network."""
    policy_entries: int | None = None
    """How many of them the switch holds; None if it cannot hold a policy."""


@message(9)
@dataclass(frozen=True, slots=True)
class Resume:
    """Take `rules` as the switch's table, and report Done once `writes` have made it so."""

    epoch: int
    nonce: bytes
    """Datagrams are sealed with it, so that none from before counts again."""
    rules: tuple[Rule, ...]
    writes: tuple[RuleKey, ...]
    matches: dict[str, Match]
    relayed: tuple[str, ...]
    """The neighbours to reach through the controller."""
    retired: tuple[RuleKey, ...] = ()
    """Other rules that the switch holds. They linger, and are then deleted."""
    levels: dict[str, int] = field(default_factory=dict)
    """For the flows that start here, or are about to, and whose level is not 0."""
    deliveries: tuple[Delivery, ...] = ()
    policy: tuple[PolicyEntry, ...] = ()


@message(10)
@dataclass(frozen=True, slots=True)
class Ping:
    epoch: int
    commands: int
    """How many the controller has sent in this epoch. A broken connection may have lost some."""


@message(11)
@dataclass(frozen=True, slots=True)
class Pong:
    epoch: int
    """That of the Ping."""
    in_step: bool
    """The agent is in that epoch, and has had every command."""
    reports: int
    """How many Done and Failed it has sent in this epoch."""
    links: Links
    counts: dict[str, int]


@message(12)
@dataclass(frozen=True, slots=True)
class Relay:
    """A datagram that goes round a failure by way of the controller."""

    epoch: int
    neighbour: str
    """Its receiver on the way to the controller, and its sender on the way out."""
    data: bytes


@message(13)
@dataclass(frozen=True, slots=True)
class Rates:
    """What a switch has lately counted, in bits per second. Its agent sends this unasked."""

    flows: dict[str, Bps]
    """Of the packets that came untagged, which at a flow's first switch is all of them."""
    links: dict[str, Bps]
    """Sent toward each neighbour, whoever's traffic it is."""
