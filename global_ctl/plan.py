"""A plan: what every strategy produces, and every driver carries out."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from enum import Enum, IntEnum
from itertools import pairwise, repeat
from typing import Any

from global_ctl.model import Arc, Route, Scenario, loads


class Kind(Enum):
    """How a segment moves: in place, after another segment, under a new tag, or as a whole
    flow that starts or stops."""

    NOT_IN_LOOP = "NOTINLOOP"
    IN_LOOP = "INLOOP"
    TAGGED = "tagged"
    ADD = "add"
    WITHDRAW = "withdraw"


class Priority(IntEnum):
    """The paper's three levels: on no cycle of the dependency graph, on one, on a critical one."""

    LOW = 0
    MEDIUM = 1
    HIGH = 2


@dataclass(frozen=True, slots=True)
class Shift:
    """Part of one flow going from its `old` lanes to its `new` ones, in one rule change.

    All the lanes start at the same rule, the head's. There is one of each, except for a flow
    being added or withdrawn, and for one whose several paths must change together.
    """

    flow: str
    old: tuple[Route, ...]
    new: tuple[Route, ...]

    @property
    def head(self) -> str:
        return (self.old or self.new)[0].path[0]

    def net_load(self) -> dict[Arc, int]:
        """What each link gains, or as a negative number loses. The head turns all the traffic
        at once, so a link on both an old and a new lane needs room only for the difference."""
        if len(self.old) == 1 == len(self.new):
            (old,), (new,) = self.old, self.new
            net = dict.fromkeys(pairwise(new.path), new.bps)
            net.update(zip(pairwise(old.path), repeat(-old.bps)))
            if len(net) == len(old.path) + len(new.path) - 2:
                return net
        net = loads(self.new)
        for arc, bps in loads(self.old).items():
            net[arc] = net.get(arc, 0) - bps
        return net


@dataclass(frozen=True, slots=True)
class Segment(Shift):
    """A stretch of a flow that can move on its own."""

    kind: Kind
    after: int | None = None
    """For an INLOOP segment, the index of the segment that must move first."""
    splittable: bool = True


@dataclass(frozen=True, slots=True)
class Move(Shift):
    """A segment, a part of its volume, or one leg of its detour. Its rank is its index in the
    stage."""

    segment: int
    after: tuple[int, ...] = ()
    """Earlier ranks that must first have cleared this move's head, and any switch whose rule this
    move takes over. Each has the same head, or an old lane that reaches this head."""
    detour: bool = False
    """The new lane is a spare path, which a later move leaves again."""


@dataclass(frozen=True, slots=True)
class Stage:
    """Moves that the switches finish among themselves. Taken one at a time in rank order, each
    fits. The next stage starts when every switch has reported."""

    moves: tuple[Move, ...]
    pause_ms: float = 0.0
    """How long the controller waits before it starts this stage."""


@dataclass(frozen=True)
class Plan:
    """The segments of an update, and the stages of ranked moves that carry it out."""

    scenario: Scenario
    """With the target filled in, if the strategy chose it."""
    segments: tuple[Segment, ...]
    stages: tuple[Stage, ...]
    notes: Mapping[str, Any] = field(default_factory=dict)
    """What the strategy has to say of its plan, in JSON's types. Results repeat it."""

    @property
    def moves(self) -> Iterator[Move]:
        return (move for stage in self.stages for move in stage.moves)

    @property
    def splits(self) -> int:
        """The number of segments moved in more than one part."""
        parts = Counter(move.segment for move in self.moves if not move.detour)
        return sum(count > 1 for count in parts.values())
