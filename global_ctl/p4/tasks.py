"""One stage's commands as the P4 program's tasks.

A task awaits at most one signal and one link, and sends at most one signal. So a step of a move
is one task, except at the head: there the last new lane's task flips the rule and retires the
first old lane, the other new lanes' tasks wake it, and it wakes those of the other old lanes.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from global_ctl.model import Node
from global_ctl.p4.wire import Kind
from protocol.messages import InstallUpdate, Step
from protocol.rules import RuleKey


class PeerSignal(NamedTuple):
    """A signal between a task and one on `neighbour`."""

    kind: Kind
    neighbour: str
    move: int
    lane: int


@dataclass(slots=True, eq=False)
class Task:
    awaits: PeerSignal | None = None
    claims: tuple[str, int, int] | None = None
    """The neighbour, the bits per second wanted, and those free at the start."""
    rule: RuleKey | None = None
    change: Counter[Node] = field(default_factory=Counter)
    frees: tuple[str, int] | None = None
    sends: PeerSignal | None = None
    wakes: list["Task"] = field(default_factory=list)


def stage_tasks(installs: Mapping[str, InstallUpdate]) -> dict[str, list[Task]]:
    """Each switch's tasks, with the claims in rank order."""
    parts = {switch: _Part(install) for switch, install in installs.items()}
    for switch, part in parts.items():
        for signal in [task.sends for task in part.tasks if task.sends]:
            parts[signal.neighbour].expect(signal._replace(neighbour=switch))
    for part in parts.values():
        part.add_waits()
        part.spread_wakes()
    return {switch: part.tasks for switch, part in parts.items()}


class _Part:
    def __init__(self, install: InstallUpdate) -> None:
        self.tasks: list[Task] = []
        self._install = install
        self._flips: dict[int, Task] = {}
        self._writers: dict[int, list[Task]] = defaultdict(list)
        self._clearers: dict[tuple[int, str], list[Task]] = defaultdict(list)
        for step in sorted(install.joins):
            self._join(step)
        for step in install.leaves:
            self._leave(step)
        self._awaited = {task.awaits for task in self.tasks}

    def expect(self, signal: PeerSignal) -> None:
        """A Removing that no step here awaits ends a lane, and only clears the way for others."""
        if signal not in self._awaited:
            self._clearers[signal.move, signal.neighbour].append(self._add(Task(awaits=signal)))

    def add_waits(self) -> None:
        for move, after, sender in self._install.waits:
            for task in self._clearers[after, sender]:
                task.wakes += self._writers[move]

    def spread_wakes(self) -> None:
        """A task can wake two. For more, it wakes a task that does nothing else."""
        for task in self.tasks:
            if len(task.wakes) > 2:
                task.wakes[1:] = [self._add(Task(wakes=task.wakes[1:]))]

    def _join(self, step: Step) -> None:
        task = self._add(Task())
        if step.bps:
            task.claims = step.to, step.bps, self._install.residual[step.to]
        if not step.last:
            task.awaits = PeerSignal(Kind.GOOD_TO_MOVE, step.to, step.move, step.lane)
        if step.previous:
            task.sends = PeerSignal(Kind.GOOD_TO_MOVE, step.previous, step.move, step.lane)
        else:
            if earlier := self._flips.get(step.move):
                task.change, earlier.change, earlier.rule = earlier.change, Counter(), None
                earlier.wakes.append(task)
            self._flips[step.move] = task
        self._write(task, step, step.weight)

    def _leave(self, step: Step) -> None:
        clearers = self._clearers[step.move, ""]
        if step.previous:
            signal = PeerSignal(Kind.REMOVING, step.previous, step.move, step.lane)
            writer = task = self._add(Task(awaits=signal))
        else:
            writer = task = self._flips.get(step.move) or self._add(Task())
            self._flips[step.move] = writer
            if writer in clearers:
                task = self._add(Task())
                writer.wakes.append(task)
        if step.bps:
            task.frees = step.to, step.bps
        if not step.last:
            task.sends = PeerSignal(Kind.REMOVING, step.to, step.move, step.lane)
        self._write(writer, step, -step.weight)
        clearers.append(task)

    def _write(self, task: Task, step: Step, weight: int) -> None:
        if not task.rule:
            task.rule = step.flow, step.tag
            self._writers[step.move].append(task)
        task.change[step.to, step.next_tag] += weight

    def _add(self, task: Task) -> Task:
        self.tasks.append(task)
        return task
