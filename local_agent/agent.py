"""The agent: events and the time go in, actions come out. It does no I/O and reads no clock.

Whoever drives it calls the `on_*` methods for what has happened, then `poll`, and calls `poll`
again at `deadline`. Events handed over before one `poll` share datagrams and a barrier.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial

from local_agent.actions import Action, ApplyRules, NoteRetired, SendDatagram, SendReport
from local_agent.checks import Inconsistent, check_part, check_rules
from local_agent.parts import Part, start_part
from local_agent.table import Table
from local_agent.timing import Timing
from protocol.channel import Channel
from protocol.codec import WireError, decode, encode
from protocol.control import Resume
from protocol.messages import Done, Failed, InstallUpdate, SetRules, Signal, SignalType
from protocol.rules import Match, Rule, RuleKey
from protocol.timers import Timers, earliest

MAX_EARLY_SIGNALS = 20_000


class Agent:
    def __init__(
        self,
        name: str,
        neighbours: Mapping[str, float],
        rules: Iterable[Rule] = (),
        *,
        timing: Timing | None = None,
        table_size: int | None = None,
        max_tries: int = 12,
        counts: Counter[str] | None = None,
    ) -> None:
        """`neighbours` gives each link's delay."""
        self.table = Table(rules, table_size)
        self._neighbours = neighbours
        self.counts: Counter[str] = Counter() if counts is None else counts
        self._timing = timing or Timing()
        self._channel = Channel(name, neighbours, max_tries, self.counts, self._timing.settle_ms)
        self._now = self._confirm_from = 0.0
        self._retired: list[RuleKey] = []
        self._stage = (-1, 0)
        self._part: Part | None = None
        self._matches: dict[str, Match] = {}
        self._early: dict[tuple[str, Signal], None] = {}
        self._timers: Timers[Callable[[], None]] = Timers()
        self._reports: list[object] = []
        self._failure: str | None = None
        self._unanswered: list[str] = []

    @property
    def busy(self) -> bool:
        return self._part is not None

    @property
    def deadline(self) -> float | None:
        collection = None if self._failure else self.table.next_collection
        return earliest(self._channel.deadline, collection, self._timers.deadline)

    def on_command(self, data: bytes, now: float) -> None:
        """Take a message from the controller."""
        try:
            command = decode(data)
        except WireError:
            command = None
        if isinstance(command, InstallUpdate | SetRules):
            self.take(command, now)
        else:
            self.counts["garbage"] += 1

    def take(self, command: InstallUpdate | SetRules, now: float) -> None:
        """Check a command, and start on it or report why not."""
        self._now = now
        stage = command.update, command.stage
        try:
            if stage <= self._stage:
                raise Inconsistent(f"stale: this switch has reached update {self._stage[0]}")
            if self._failure:
                raise Inconsistent(self._failure)
            if command.update > self._stage[0] and not self._part:
                self._forget_matches()
            if self._part:
                raise Inconsistent(f"still busy with update {self._stage[0]}")
            if isinstance(command, InstallUpdate):
                self._install(command)
            else:
                self._set_rules(command)
        except Inconsistent as error:
            self._reports.append(Failed(*stage, str(error)))
        else:
            self._stage = stage
            self._matches.update(command.matches)
            early, self._early = self._early, {}
            for sender, signal in early:
                self._hear(sender, signal)

    def restore(self, resume: Resume, now: float, due: Mapping[RuleKey, float]) -> None:
        """Make the switch hold the rules that this agent was given. `due` says when the rules
        that were retired before the reconciliation are to be deleted."""
        self._stage, self._now = (resume.epoch, 0), now
        latest = now + self._timing.linger_ms
        for until, key in sorted((due.get(key, latest), key) for key in resume.retired):
            self.table.retire(key, until)
        self._retired += [key for key in resume.retired if key not in due]
        self._matches.update(resume.matches)
        for key in resume.writes:
            self.table.rewrite(key)
        self._report_done(resume.writes, self._stage, settle=bool(resume.writes))

    def on_datagram(self, data: bytes, now: float, sender: str | None = None) -> None:
        """`sender` is who is known to have sent it, if anyone is."""
        self._now = now
        for heard in self._channel.receive(data, sender, self._has_room):
            self._hear(*heard)

    def on_applied(self, batch: int, now: float) -> None:
        self._now = now
        if self.table.take_overwrite(batch):
            self._confirm_from = now + self._timing.settle_ms
        self.after(max(0, self._confirm_from - now), partial(self.table.confirm, batch))

    def on_rejected(self, batch: int, reason: str, now: float) -> None:
        """The switch refused a rule of `batch`, or went away."""
        self._now = now
        self.fail(reason)

    def fail(self, reason: str) -> None:
        """Stop for good: the table may now differ from the switch's."""
        if not self._failure:
            self._failure, self._part = reason, None
            self._timers.clear()
            self.table.abandon()
            self._reports.append(Failed(*self._stage, reason))

    def take_unanswered(self) -> list[str]:
        """The neighbours that this agent has given up on since the last call."""
        unanswered, self._unanswered = self._unanswered, []
        return unanswered

    def poll(self, now: float) -> list[Action]:
        self._now = now
        for then in self._timers.take_due(now):
            then()
        if self._part:
            self._part.advance()
            if self._part.finished:
                self._part = None
                self._reports.append(Done(*self._stage))
        actions: list[Action] = [SendDatagram(*sent) for sent in self._channel.flush(now)]
        for neighbour in self._channel.take_unreachable():
            self._unanswered.append(neighbour)
            self.fail(f"no answer from {neighbour}")
        if self._retired:
            actions.append(NoteRetired(tuple(self._retired)))
            self._retired.clear()
        if not self._failure and (early := self.table.collect(now)):
            self.counts["collected_early"] += early
        if taken := self.table.take_batch():
            batch, rules = taken
            known = self._matches
            matches = {rule.flow: known[rule.flow] for rule in rules if rule.flow in known}
            actions.append(ApplyRules(batch, rules, matches))
        actions.extend(SendReport(encode(report)) for report in self._reports)
        self._reports.clear()
        return actions

    def signal(self, neighbour: str, signal: Signal) -> None:
        if not self._part:
            return
        if signal.type is SignalType.REMOVING and not self._timing.in_band:
            self.after(self._neighbours[neighbour], partial(self._channel.send, neighbour, signal))
        else:
            self._channel.send(neighbour, signal)

    @property
    def lingers(self) -> bool:
        return self._timing.linger_ms > 0

    def retire(self, key: RuleKey) -> None:
        self.table.retire(key, self._now + self._timing.linger_ms)
        self._retired.append(key)

    def once_settled(self, then: Callable[[], None]) -> None:
        self.after(self._timing.settle_ms, then)

    def once_vacated(self, heard_from: str, then: Callable[[], None]) -> None:
        timing = self._timing
        if not self.lingers or timing.handover_ms is None:
            wait_ms = timing.settle_ms
        else:
            wait_ms = timing.handover_ms
        # The time that Removing took to come has passed already.
        self.after(max(0, wait_ms - self._neighbours.get(heard_from, 0)), then)

    def after(self, delay_ms: float, then: Callable[[], None]) -> None:
        if delay_ms:
            self._timers.add(self._now + delay_ms, then)
        else:
            then()

    def _install(self, install: InstallUpdate) -> None:
        check_part(install, self._neighbours, self.table)
        self._part = start_part(install, self)

    def _set_rules(self, command: SetRules) -> None:
        check_rules(command, self._neighbours)
        for flow, tag, hops in command.rules:
            self.table.write((flow, tag), {(hop.to, hop.tag): hop.weight for hop in hops})
        for key in command.retired:
            if self.lingers:
                self.retire(key)
            else:
                self.table.write(key, {})
        keys = [*((rule.flow, rule.tag) for rule in command.rules), *command.retired]
        self._report_done(keys, (command.update, command.stage), command.settle)

    def _report_done(self, keys: Iterable[RuleKey], stage: tuple[int, int], settle: bool) -> None:
        report = partial(self._reports.append, Done(*stage))
        self.table.when_confirmed(keys, partial(self.once_settled, report) if settle else report)

    def _forget_matches(self) -> None:
        if self._matches:
            held = self.table.flows()
            self._matches = {flow: match for flow, match in self._matches.items() if flow in held}

    def _has_room(self, signals: Sequence[Signal]) -> bool:
        room = MAX_EARLY_SIGNALS - len(self._early)
        return len(signals) <= room or all((s.update, s.stage) <= self._stage for s in signals)

    def _hear(self, sender: str, signal: Signal) -> None:
        stage = signal.update, signal.stage
        if stage == self._stage and self._part:
            self._part.hear(sender, signal)
        elif stage <= self._stage:
            self.counts["stale"] += 1
        else:
            self._early[sender, signal] = None
