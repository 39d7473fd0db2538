"""The rounds of a change of policy, as the steps in which the controller sends it."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from enum import Enum, auto
from typing import NamedTuple

from global_ctl.plan import Move
from global_ctl.strategies.incremental.policies.edge import Exchange
from global_ctl.strategies.incremental.policies.policy import PolicyRule
from global_ctl.strategies.incremental.policies.slicing import Slice
from global_ctl.strategies.incremental.policies.tables import TableChange
from global_ctl.strategies.incremental.units import Wave


class Wait(Enum):
    """What must have happened before a step."""

    NOTHING = auto()
    LINKS_CLEAR = auto()
    """The traffic that last moved has left its old links."""
    ENTRIES_UNUSED = auto()
    """No packet, however late, is on its way to the entries that the step deletes."""


class Step(NamedTuple):
    """It changes either entries or flows. Any part of it, made or undone, is safe."""

    wait: Wait
    entries: Exchange = Exchange()
    slices: Sequence[Slice] = ()
    """Those that the entries move."""
    moves: Sequence[Move] = ()


def steps_of(
    tables: TableChange, rounds: Sequence[Sequence[Wave]], room: Mapping[str, int]
) -> list[Step]:
    """`room` is for the policy's entries, before the first round and after the last."""
    steps = [
        Step(Wait.ENTRIES_UNUSED, Exchange((), tables.unreached)),
        *(Step(Wait.NOTHING, each) for each in tables.opening(room)),
        *_rounds(tables, rounds),
        *(Step(Wait.NOTHING, each) for each in tables.closing(room)),
    ]
    tables.check((step.entries, step.slices) for step in steps)
    return [step for step in steps if any(step.entries) or step.moves]


def _rounds(tables: TableChange, rounds: Sequence[Sequence[Wave]]) -> Iterator[Step]:
    needs = {piece: tables.needs(piece) for piece in tables.slices}
    users = Counter(entry for _, old in needs.values() for entry in old)
    installed: set[PolicyRule] = set()
    wait = Wait.NOTHING
    for waves in rounds:
        slices = [piece for wave in waves for piece in wave.slices]
        added = [*dict.fromkeys(x for y in slices for x in needs[y][0] if x not in installed)]
        installed.update(added)
        yield Step(Wait.NOTHING, Exchange(added))
        for moves, moving in waves:
            turned = tables.move(moving)
            yield Step(wait, turned, moving)
            yield Step(Wait.NOTHING if turned.put else wait, moves=moves)
            wait = Wait.LINKS_CLEAR if turned.put or moves else wait
        left = [entry for piece in slices for entry in needs[piece][1]]
        users.subtract(left)
        if unused := [entry for entry in dict.fromkeys(left) if not users[entry]]:
            yield Step(Wait.ENTRIES_UNUSED, Exchange((), unused))
            wait = Wait.NOTHING
