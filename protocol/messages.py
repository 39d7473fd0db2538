"""The messages that carry out an update.

An update has a number that only grows, and one or more stages. A stage is a ranked list of
moves; a move is known by its rank, and each of its subpaths (lanes) by its index in the move.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

from protocol.codec import message
from protocol.rules import Match, Milliseconds, PolicyEntry, Rule, RuleKey


class Step(NamedTuple):
    """One lane of a move, as one switch on it sees it."""

    move: int
    lane: int
    flow: str
    tag: int
    """With `flow`, the rule that the step changes."""
    to: str
    next_tag: int
    weight: int
    """The weight that the hop (`to`, `next_tag`) gains or loses."""
    bps: int
    """What to reserve or release on the link to `to`."""
    previous: str
    """The switch before this one on the lane; empty at the head."""
    last: bool
    """No GoodToMove comes from `to`, and no Removing goes to it."""


class Wait(NamedTuple):
    """`move` leaves this switch's rules alone until move `after` has cleared the switch."""

    move: int
    after: int
    sender: str
    """Who sends the Removing that says so; empty if `after` has steps of its own here."""


class Unranked(NamedTuple):
    """Asks for ez-Segway as published: links go by priority, and switches split on their own."""

    priorities: tuple[int, ...]
    """One for each of the part's joins."""
    unsplittable: tuple[int, ...]
    split_after_ms: Milliseconds


@message(1)
@dataclass(frozen=True, slots=True)
class InstallUpdate:
    """One switch's part of a stage."""

    update: int
    stage: int
    joins: tuple[Step, ...]
    """Steps on new lanes, by rank."""
    leaves: tuple[Step, ...]
    """Steps on old lanes."""
    waits: tuple[Wait, ...] = ()
    residual: dict[str, int] = field(default_factory=dict)
    """Free bits per second toward each neighbour that a step reserves, at the start."""
    matches: dict[str, Match] = field(default_factory=dict)
    """The header fields of the flows that gain rules here."""
    unranked: Unranked | None = None


@message(2)
@dataclass(frozen=True, slots=True)
class SetRules:
    """Replace these rules at once, with no word to any neighbour."""

    update: int
    stage: int
    rules: tuple[Rule, ...]
    matches: dict[str, Match] = field(default_factory=dict)
    settle: bool = False
    """Report only once the changes are surely in force, since a later step depends on them."""
    retired: tuple[RuleKey, ...] = ()
    """Rules to which no switch sends packets any more. They linger, and are then deleted."""

    @classmethod
    def of(
        cls, update: int, stage: int, rules: tuple[Rule, ...], match_of: Callable[[str], Match]
    ) -> "SetRules":
        """The command with the matches of its rules' flows."""
        needed = {rule.flow: match for rule in rules if (match := match_of(rule.flow))}
        return cls(update, stage, rules, needed)


@message(14)
@dataclass(frozen=True, slots=True)
class SetPolicy:
    """Change the policy's entries: first `put`, from the highest level down, and then `drop`, from
    the lowest up. So no entry is ever exposed to the packets of one above it."""

    update: int
    stage: int
    put: tuple[PolicyEntry, ...]
    """Each replaces any entry in its slot."""
    drop: tuple[PolicyEntry, ...]


RuleCommand = InstallUpdate | SetRules
Command = RuleCommand | SetPolicy
"""What a driver sends a switch."""


@message(3)
@dataclass(frozen=True, slots=True)
class Done:
    """Every rule change that the command asked of this switch is confirmed."""

    update: int
    stage: int


@message(4)
@dataclass(frozen=True, slots=True)
class Failed:
    """The switch has stopped short of its part, and changes nothing further."""

    update: int
    stage: int
    reason: str


@message(5)
@dataclass(frozen=True, slots=True)
class Hello:
    """An agent is ready, and needs a reconciliation."""

    cause: str = ""
    """Why, if it has not just started."""


class SignalType(IntEnum):
    GOOD_TO_MOVE = 0
    """Toward the head: from the sender onward, the new lane is installed and reserved."""
    REMOVING = 1
    """Away from the head: the move's last old packet has left the sender."""


class Signal(NamedTuple):
    """A GoodToMove or a Removing."""

    type: SignalType
    update: int
    stage: int
    move: int
    lane: int
    weight: int = 0
    """How much of the lane it holds for so far, if a switch has split it; 0 for all of it."""
