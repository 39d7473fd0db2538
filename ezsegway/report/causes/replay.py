"""What set off each thing that a switch did.

The switch's own state machine is run again, on the inputs that it had and at their times. It acts
as soon as it can, so whatever it does was waiting for one of the inputs that have just come.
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

Callback = Callable[[], None]


@dataclass(frozen=True)
class Arrival:
    t_ms: float
    message: Message
    signal: Signal | None = None
    """None for a command."""


@dataclass(frozen=True)
class Lapse:
    """The end of something that the switch began itself, on the inputs `begun_on`."""

    t_ms: float
    begun_on: Sequence["Input"]
    flow: str | None
    """Whose rule it wrote; None for a timer, or for the rules of a whole command."""
    timer: bool = False


Input = Arrival | Lapse


class _Table(Table):
    """Lets `watch` wrap each callback."""

    watch: Callable[[list[RuleKey], Callback], Callback]

    def when_confirmed(self, keys: Iterable[RuleKey], then: Callback) -> None:
        keys = list(keys)
        super().when_confirmed(keys, self.watch(keys, then))


class Replay:
    """It stands in for the switch's agent, as the `Host` of its parts."""

    lingers = False

    def __init__(self, inbox: Iterable[Message], changes: Sequence[RuleChange]) -> None:
        self.prompts: dict[object, Sequence[Input]] = {}
        """For each report, and each pair of a receiver and a signal: what had just come."""
        self.installs: dict[int, InstallUpdate] = {}
        self.counts: Counter[str] = Counter()
        table = _Table(change.rule for change in changes if change.t_ms is None)
        table.watch = self._watch
        self.table: Table = table
        self._effects: dict[RuleKey, deque[float]] = defaultdict(deque)
        for t_ms, _, rule in changes:
            if t_ms is not None:
                self._effects[rule.flow, rule.tag].append(t_ms)
        self._events: list[tuple[float, bool, int, Callback]] = []
        self._order = count()
        self._now = self._confirmed_ms = 0.0
        self._inputs: list[Input] = []
        self._part: Part | None = None
        self._stage = (-1, 0)
        self._heard: set[tuple[str, Signal]] = set()
        self._early: list[tuple[str, Signal]] = []
        for message in inbox:
            if message.arrived_ms is not None:
                self._at(message.arrived_ms, partial(self._receive, message))
        while self._events:
            self._take_turn()

    def signal(self, neighbour: str, signal: Signal) -> None:
        self.prompts[neighbour, signal] = self._inputs

    def retire(self, key: RuleKey) -> None:
        self.table.write(key, {})

    def after(self, delay_ms: float, then: Callback) -> None:
        if delay_ms:
            lapse = Lapse(self._now + delay_ms, self._inputs, None, timer=True)
            self._at(lapse.t_ms, partial(self._end, lapse, then), timer=True)
        else:
            then()

    def once_settled(self, then: Callback) -> None:
        then()

    def _take_turn(self) -> None:
        """As in an agent: all the events of an instant, timers last, then one batch of rules."""
        self._now, self._inputs = self._events[0][0], []
        while self._events and self._events[0][0] <= self._now:
            heapq.heappop(self._events)[-1]()
        if self._part:
            self._part.advance()
            if self._part.finished:
                self._part = None
                self._report(self._stage)
        if taken := self.table.take_batch():
            batch, rules = taken
            self._confirmed_ms = max(self._confirmed_ms, *map(self._effect_ms, rules))
            self._at(self._confirmed_ms, partial(self.table.confirm, batch))

    def _effect_ms(self, rule: Rule) -> float:
        times = self._effects[rule.flow, rule.tag]
        return max(self._now, times.popleft()) if times else self._now

    def _receive(self, message: Message) -> None:
        if isinstance(message.content, InstallUpdate | SetRules):
            self._inputs.append(Arrival(self._now, message))
            self._obey(message.content)
        for signal in message.signals:
            if (message.sender, signal) not in self._heard:
                self._heard.add((message.sender, signal))
                self._inputs.append(Arrival(self._now, message, signal))
                self._hear(message.sender, signal)

    def _obey(self, command: InstallUpdate | SetRules) -> None:
        self._stage = command.update, command.stage
        if isinstance(command, InstallUpdate):
            self.installs[command.stage] = command
            self._part = start_part(command, self)
        else:
            for flow, tag, hops in command.rules:
                self.table.write((flow, tag), {(hop.to, hop.tag): hop.weight for hop in hops})
            for key in command.retired:
                self.retire(key)
            own = self._inputs[-1:]
            keys = [*((rule.flow, rule.tag) for rule in command.rules), *command.retired]
            self.table.when_confirmed(keys, partial(self._report_on, own, self._stage))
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
        self.prompts[Done(*stage)] = self._inputs

    def _report_on(self, command: Sequence[Input], stage: tuple[int, int]) -> None:
        """Several commands for rules may be under way, and each report answers its own."""
        self.prompts[Done(*stage)] = [Lapse(self._now, command, None)]

    def _watch(self, keys: list[RuleKey], then: Callback) -> Callback:
        begun_on, flow = self._inputs, keys[0][0] if len(keys) == 1 else None

        def confirmed() -> None:
            if self._inputs is not begun_on:
                self._inputs.append(Lapse(self._now, begun_on, flow))
            then()

        return confirmed

    def _end(self, lapse: Lapse, then: Callback) -> None:
        self._inputs.append(lapse)
        then()

    def _at(self, t_ms: float, handle: Callback, timer: bool = False) -> None:
        heapq.heappush(self._events, (t_ms, timer, next(self._order), handle))
