"""ez-Segway as published, for the `paper` baseline.

A switch reserves its link only once GoodToMove has come from downstream, and by priority instead
of rank. If moves wait for a link and none gets it for a while, the switch takes that for a
deadlock, and from then on passes whatever part of a move fits. So a signal may hold for part of a
lane; it names the total so far, which makes a repeat harmless. Nothing rules out a deadlock.
"""

from collections import Counter, defaultdict
from dataclasses import replace
from functools import partial

from local_agent.parts.context import PartContext
from local_agent.parts.ranked import RankedPart, Role, Task
from protocol.messages import InstallUpdate, Signal, SignalType, Step, Unranked
from protocol.rules import WHOLE

_UNIT = WHOLE // 256
"""The finest split that Open vSwitch honours."""


class UnrankedPart(RankedPart):
    def __init__(self, install: InstallUpdate, unranked: Unranked, context: PartContext) -> None:
        self._priority = Counter(
            dict(zip((x.move for x in install.joins), unranked.priorities, strict=False))
        )
        self._unsplittable = set(unranked.unsplittable)
        self._split_after_ms = unranked.split_after_ms
        self._wanted: dict[str, Counter[int]] = defaultdict(Counter)
        """For each link and priority, what has yet to be reserved."""
        self._asking: dict[str, list[Task]] = defaultdict(list)
        self._changed: dict[str, None] = {}
        self._progress: Counter[str] = Counter()
        self._watched: dict[str, int] = {}
        self._deadlocked: set[str] = set()
        self._heard: Counter[tuple[SignalType, int, int, str]] = Counter()
        self._told: Counter[tuple[SignalType, int, int]] = Counter()
        self._divided: set[int] = set()
        super().__init__(install, context)

    def hear(self, sender: str, signal: Signal) -> None:
        key = signal.type, signal.move, signal.lane, sender
        if not (task := self._listeners.get(key)):
            super().hear(sender, signal)
            return
        more = signal.weight - self._heard[key]
        if signal.move in self._unsplittable or more >= task.weight:
            del self._listeners[key]
        elif more > 0:
            self._heard[key] += more
            task = self._carve(task, more)
        else:
            return
        self._satisfy(task)
        self._ask(task)

    def advance(self) -> None:
        super().advance()
        while self._changed:
            self._share_out(self._changed.popitem()[0])
            super().advance()

    def _line_up(self, task: Task) -> None:
        for step in task.joins:
            self._wanted[step.to][self._priority[task.move]] += step.bps
        self._ask(task)

    def _ask(self, task: Task) -> None:
        """Queue for the task's links, if nothing else is missing."""
        links = [step.to for step in task.joins if step.bps]
        if task.missing == len(links):
            for neighbour in links:
                self._asking[neighbour].append(task)
                self._grant(neighbour)

    def _grant(self, neighbour: str) -> None:
        self._changed[neighbour] = None

    def _share_out(self, neighbour: str) -> None:
        wanted, still = self._wanted[neighbour], []
        deadlocked = neighbour in self._deadlocked
        for task in sorted(self._asking.pop(neighbour, ()), key=lambda x: -self._priority[x.move]):
            level, free = self._priority[task.move], self._residual[neighbour]
            kept = 0 if deadlocked else sum(bps for other, bps in wanted.items() if other > level)
            if (bps := _need(task, neighbour)) > free - kept:
                still.append(task)
                weight = free * task.weight // bps // _UNIT * _UNIT
                if not (deadlocked and weight) or task.move in self._unsplittable:
                    continue
                task = self._carve(task, weight)
                bps = _need(task, neighbour)
            self._residual[neighbour] -= bps
            wanted[level] -= bps
            self._progress[neighbour] += 1
            self._satisfy(task)
        self._asking[neighbour] = still
        progress = self._progress[neighbour]
        if still and not deadlocked and self._watched.get(neighbour) != progress:
            self._watched[neighbour] = progress
            self._context.after(self._split_after_ms, partial(self._time_out, neighbour, progress))

    def _time_out(self, neighbour: str, progress: int) -> None:
        if self._progress[neighbour] == progress:
            self._deadlocked.add(neighbour)
            self._grant(neighbour)

    def _carve(self, task: Task, weight: int) -> Task:
        """Cut a task of this weight off `task`, in the same state."""
        piece = replace(task, joins=[], leaves=[])
        for steps, parts in ((task.joins, piece.joins), (task.leaves, piece.leaves)):
            for i, step in enumerate(steps):
                # Rounded so that the piece needs a link if the task does, and the rest too.
                bps = min(max(step.bps * weight // step.weight, 1), step.bps)
                parts.append(step._replace(weight=weight, bps=bps))
                steps[i] = step._replace(
                    weight=step.weight - weight, bps=max(step.bps - bps, min(step.bps, 1))
                )
        self._open += 1
        self._leaving[task.move] += task.role is not Role.PREPARE
        if task.role is Role.FLIP and task.move not in self._divided:
            self._divided.add(task.move)
            self._context.counts["splits"] += 1
        return piece

    def _installs_early(self, task: Task) -> bool:
        return False

    def _signal(self, neighbour: str, signal_type: SignalType, step: Step) -> None:
        self._told[signal_type, step.move, step.lane] += step.weight
        total = self._told[signal_type, step.move, step.lane]
        self._context.signal(
            neighbour, Signal(signal_type, *self._stage, step.move, step.lane, total)
        )


def _need(task: Task, neighbour: str) -> int:
    return sum(step.bps for step in task.joins if step.to == neighbour)
