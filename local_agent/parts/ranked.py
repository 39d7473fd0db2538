"""One switch's part of an update: the ez-Segway state machine.

Each step of a move becomes a task, and all the steps at a move's head become one, so that the
head flips in a single rule change:

    PREPARE  reserve the link, install the rule, pass GoodToMove toward the head
    FLIP     once every new lane is ready, turn the traffic, and send Removing after it
    RETIRE   on Removing, pass it on, release the link, retire the rule
"""

from collections import Counter, defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial

from local_agent.parts.context import PartContext
from local_agent.table import Weights
from protocol.messages import InstallUpdate, Signal, SignalType, Step
from protocol.rules import RuleKey


class Role(Enum):
    PREPARE = auto()
    FLIP = auto()
    RETIRE = auto()


class State(Enum):
    WAITING = auto()
    WRITING = auto()
    WRITTEN = auto()
    DONE = auto()


@dataclass(slots=True, eq=False)
class Task:
    role: Role
    move: int
    key: RuleKey
    joins: list[Step]
    leaves: list[Step]
    state: State = State.WAITING
    missing: int = 0
    """Signals not yet heard, and links not yet granted."""
    blockers: int = 0
    """Earlier moves that have not yet cleared this switch."""

    @property
    def weight(self) -> int:
        return sum(step.weight for step in self.joins or self.leaves)


class RankedPart:
    def __init__(self, install: InstallUpdate, context: PartContext) -> None:
        self._context = context
        self._table = context.table
        self._stage = install.update, install.stage
        self._residual = Counter(install.residual)
        self._queues: dict[str, deque[tuple[int, Task]]] = defaultdict(deque)
        self._listeners: dict[tuple[SignalType, int, int, str], Task] = {}
        self._blocked: dict[tuple[int, str], list[Task]] = defaultdict(list)
        self._leaving: Counter[int] = Counter()
        self._ready: deque[Task] = deque()
        tasks = self._make_tasks(install)
        self._forks = self._find_forks(install)
        self._open = len(tasks)
        self._ready.extend(task for task in tasks if task.role is not Role.RETIRE)
        for task in tasks:
            if task.joins:
                self._line_up(task)

    @property
    def finished(self) -> bool:
        return not self._open

    def hear(self, sender: str, signal: Signal) -> None:
        task = self._listeners.pop((signal.type, signal.move, signal.lane, sender), None)
        if task:
            self._satisfy(task)
        elif signal.type is SignalType.REMOVING and (signal.move, sender) in self._blocked:
            self._context.once_settled(partial(self._unblock, signal.move, sender))

    def advance(self) -> None:
        while self._ready:
            task = self._ready.popleft()
            if task.blockers:
                continue
            if task.role is Role.PREPARE:
                self._prepare(task)
            elif task.state is State.WAITING and not task.missing:
                task.state = State.WRITING
                (self._flip if task.role is Role.FLIP else self._retire)(task)

    def _make_tasks(self, install: InstallUpdate) -> list[Task]:
        by_move: dict[int, list[Task]] = defaultdict(list)
        heads: dict[int, Task] = {}

        def task_for(step: Step, role: Role) -> Task:
            if not step.previous and step.move in heads:
                return heads[step.move]
            task = Task(
                role if step.previous else Role.FLIP, step.move, (step.flow, step.tag), [], []
            )
            by_move[step.move].append(task)
            if task.role is Role.FLIP:
                heads[step.move] = task
            if task.role is not Role.PREPARE:
                self._leaving[step.move] += 1
            return task

        for step in sorted(install.joins):
            task = task_for(step, Role.PREPARE)
            task.joins.append(step)
            if step.bps:
                task.missing += 1
            if not step.last:
                task.missing += 1
                self._listeners[SignalType.GOOD_TO_MOVE, step.move, step.lane, step.to] = task
        for step in install.leaves:
            task = task_for(step, Role.RETIRE)
            task.leaves.append(step)
            if step.previous:
                task.missing += 1
                self._listeners[SignalType.REMOVING, step.move, step.lane, step.previous] = task
        for wait in install.waits:
            for task in by_move[wait.move]:
                task.blockers += 1
                self._blocked[wait.after, wait.sender].append(task)
        return [task for tasks in by_move.values() for task in tasks]

    def _find_forks(self, install: InstallUpdate) -> set[RuleKey]:
        """The rules with more than one hop at some point. Changing one steers live traffic."""
        forks = set()
        first: dict[RuleKey, tuple[str, int]] = {}
        for _, _, flow, tag, to, next_tag, _, _, _, _ in install.joins + install.leaves:
            key, hop = (flow, tag), (to, next_tag)
            held = self._table.weights(key)
            if first.setdefault(key, hop) != hop or len(held) > (hop in held):
                forks.add(key)
        return forks

    def _line_up(self, task: Task) -> None:
        for step in task.joins:
            if step.bps:
                self._queues[step.to].append((step.bps, task))
                self._grant(step.to)

    def _grant(self, neighbour: str) -> None:
        """Grant a link in rank order, so that a move never takes what an earlier one needs."""
        queue = self._queues[neighbour]
        while queue and queue[0][0] <= self._residual[neighbour]:
            bps, task = queue.popleft()
            self._residual[neighbour] -= bps
            self._satisfy(task)

    def _satisfy(self, task: Task) -> None:
        task.missing -= 1
        if not task.missing:
            self._ready.append(task)

    def _prepare(self, task: Task) -> None:
        fork = task.key in self._forks
        if task.state is State.WAITING and (not task.missing or self._installs_early(task)):
            task.state = State.WRITING
            written = partial(self._prepared, task)
            self._write(task, partial(self._context.once_settled, written) if fork else written)
        elif task.state is State.WRITTEN and not task.missing:
            step = task.joins[0]
            self._signal(step.previous, SignalType.GOOD_TO_MOVE, step)
            self._close(task)

    def _installs_early(self, task: Task) -> bool:
        """No traffic meets a new rule before the head flips, so it need not wait for anything."""
        return task.key not in self._forks

    def _prepared(self, task: Task) -> None:
        task.state = State.WRITTEN
        self._ready.append(task)

    def _flip(self, task: Task) -> None:
        self._write(task, partial(self._steered, task))

    def _retire(self, task: Task) -> None:
        if task.key in self._forks:
            self._context.once_settled(partial(self._flip, task))
            return
        # The last old packet has passed, so Removing need not wait for the deletion.
        self._send_removing(task)
        if not self._context.lingers:
            self._context.once_settled(partial(self._delete, task))
            return
        self._write(task, partial(self._close, task))
        self._context.once_vacated(task.leaves[0].previous, partial(self._release, task))

    def _steered(self, task: Task) -> None:
        self._send_removing(task)
        self._context.once_vacated("", partial(self._release, task))
        self._context.once_settled(partial(self._close, task))

    def _delete(self, task: Task) -> None:
        self._write(task, partial(self._close, task))
        self._release(task)

    def _send_removing(self, task: Task) -> None:
        for step in task.leaves:
            if not step.last:
                self._signal(step.to, SignalType.REMOVING, step)

    def _release(self, task: Task) -> None:
        for step in task.leaves:
            self._residual[step.to] += step.bps
            self._grant(step.to)
        self._leaving[task.move] -= 1
        if not self._leaving[task.move]:
            self._unblock(task.move, "")

    def _unblock(self, move: int, sender: str) -> None:
        for task in self._blocked.pop((move, sender), ()):
            task.blockers -= 1
            self._ready.append(task)

    def _write(self, task: Task, then: Callable[[], None]) -> None:
        weights = self._weights_after(task)
        if weights or task.role is Role.FLIP or not self._context.lingers:
            self._table.write(task.key, weights)
        else:
            self._context.retire(task.key)
        self._table.when_confirmed((task.key,), then)

    def _weights_after(self, task: Task) -> Weights:
        weights = dict(self._table.weights(task.key))
        for step in task.joins:
            hop = step.to, step.next_tag
            weights[hop] = weights.get(hop, 0) + step.weight
        for step in task.leaves:
            hop = step.to, step.next_tag
            weights[hop] = weights.get(hop, 0) - step.weight
            if weights[hop] <= 0:
                del weights[hop]
        return weights

    def _signal(self, neighbour: str, signal_type: SignalType, step: Step) -> None:
        self._context.signal(neighbour, Signal(signal_type, *self._stage, step.move, step.lane))

    def _close(self, task: Task) -> None:
        task.state = State.DONE
        self._open -= 1
