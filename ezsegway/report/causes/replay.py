"""What set off each thing that a switch did.

The switch's own state machine is run again on the inputs that it had, handed over one at a time.
Whatever it does in answer to an input was waiting for that input, and for no other.
"""

import heapq
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import count

from ezsegway.report.wire import Message
from local_agent.parts import Part, start_part
from local_agent.table import Table
from protocol.messages import Done, InstallUpdate, SetRules, Signal
from protocol.rules import Rule, RuleChange, RuleKey


@dataclass(frozen=True)
class Arrival:
    t_ms: float
    message: Message
    signal: Signal | None = None
    """None for a command."""


@dataclass(frozen=True)
class Lapse:
    """The end of something that the switch began itself, at the time of `cause`."""

    t_ms: float
    cause: "Cause"
    flow: str | None
    """Whose rule it wrote; None for a timer, or for the rules of a whole command."""
    timer: bool = False


Cause = Arrival | Lapse


class _Table(Table):
    """Hands each confirmation to `defer`, to be an input of its own."""

    defer: Callable[[list[RuleKey], Callable[[], None]], Callable[[], None]]

    def when_confirmed(self, keys: Iterable[RuleKey], then: Callable[[], None]) -> None:
        keys = list(keys)
        super().when_confirmed(keys, self.defer(keys, then))


class Replay:
    """It stands in for the switch's agent, as the `Host` of its parts."""

    def __init__(self, inbox: Iterable[Message], changes: Sequence[RuleChange]) -> None:
        self.causes: dict[object, Cause] = {}
        """For each report, and for each signal as a pair of its receiver and itself."""
        self.installs: dict[int, InstallUpdate] = {}
        self.counts: Counter[str] = Counter()
        table = _Table(change.rule for change in changes if change.t_ms is None)
        table.defer = self._defer
        self.table: Table = table
        self._effects: dict[RuleKey, deque[float]] = defaultdict(deque)
        for t_ms, _, rule in changes:
            if t_ms is not None:
                self._effects[rule.flow, rule.tag].append(t_ms)
        self._events: list[tuple[float, int, Cause | None, Callable[[], None]]] = []
        self._order = count()
        self._now = self._confirmed_ms = 0.0
        self._cause: Cause
        self._part: Part | None = None
        self._stage = (-1, 0)
        self._early: list[tuple[str, Signal]] = []
        for message in inbox:
            self._deliver(message)
        self._run()

    def signal(self, neighbour: str, signal: Signal) -> None:
        self.causes.setdefault((neighbour, signal), self._cause)

    def after(self, delay_ms: float, then: Callable[[], None]) -> None:
        if delay_ms:
            due = self._now + delay_ms
            self._at(due, Lapse(due, self._cause, None, timer=True), then)
        else:
            then()

    def once_settled(self, then: Callable[[], None]) -> None:
        then()

    def _deliver(self, message: Message) -> None:
        if (t_ms := message.arrived_ms) is None:
            return
        if isinstance(message.content, InstallUpdate | SetRules):
            self._at(t_ms, Arrival(t_ms, message), partial(self._obey, message.content))
        for signal in message.signals:
            hear = partial(self._hear, message.sender, signal)
            self._at(t_ms, Arrival(t_ms, message, signal), hear)

    def _run(self) -> None:
        while self._events:
            self._now, _, cause, handle = heapq.heappop(self._events)
            self._cause = cause or self._cause
            handle()
            if cause and self._part:
                self._part.advance()
                if self._part.finished:
                    self._part = None
                    self._report(self._stage)
            instant_over = not self._events or self._events[0][0] > self._now
            if instant_over and (taken := self.table.take_batch()):
                batch, rules = taken
                self._confirmed_ms = max(self._confirmed_ms, *map(self._effect_ms, rules))
                self._at(self._confirmed_ms, None, partial(self.table.confirm, batch))

    def _effect_ms(self, rule: Rule) -> float:
        times = self._effects[rule.flow, rule.tag]
        while times and times[0] < self._now:
            times.popleft()
        return times.popleft() if times else self._now

    def _obey(self, command: InstallUpdate | SetRules) -> None:
        self._stage = command.update, command.stage
        if isinstance(command, InstallUpdate):
            self.installs[command.stage] = command
            self._part = start_part(command, self)
        else:
            for flow, tag, hops in command.rules:
                self.table.write((flow, tag), {(hop.to, hop.tag): hop.weight for hop in hops})
            keys = [(rule.flow, rule.tag) for rule in command.rules]
            self.table.when_confirmed(keys, partial(self._report, self._stage))
        early, self._early = self._early, []
        for heard in early:
            self._hear(*heard)

    def _hear(self, sender: str, signal: Signal) -> None:
        stage = signal.update, signal.stage
        if stage > self._stage:
            self._early.append((sender, signal))
        elif stage == self._stage and self._part:
            self._part.hear(sender, signal)

    def _report(self, stage: tuple[int, int]) -> None:
        self.causes[Done(*stage)] = self._cause

    def _defer(self, keys: list[RuleKey], then: Callable[[], None]) -> Callable[[], None]:
        cause, flow = self._cause, keys[0][0] if len(keys) == 1 else None
        return lambda: self._at(self._now, Lapse(self._now, cause, flow), then)

    def _at(self, t_ms: float, cause: Cause | None, handle: Callable[[], None]) -> None:
        heapq.heappush(self._events, (t_ms, next(self._order), cause, handle))
