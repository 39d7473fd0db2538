"""The part of a critical path that lies within one switch."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ezsegway.report.causes.steps import SAME_MS, Delay, Step, capacity_wait
from ezsegway.report.wire import Message, Wire
from ezsegway.simulator.turns import Confirmation, Timeout, Turn
from protocol.messages import Done, InstallUpdate, SetRules, Signal


class Arrival(NamedTuple):
    t_ms: float
    message: Message
    signal: Signal | None = None
    """None for a command."""


class LocalDelay(NamedTuple):
    """The end of something that the switch began itself, in the turn `begun`."""

    t_ms: float
    begun: Turn
    flow: str | None
    """Whose rule it wrote; None for a timer."""


Cause = Arrival | LocalDelay


class Switch:
    def __init__(self, name: str, inbox: Sequence[Message], wire: Wire) -> None:
        self._name, self._wire = name, wire
        self._commands = {
            x.content.stage: x for x in inbox if isinstance(x.content, InstallUpdate | SetRules)
        }
        self._first_copies: dict[tuple[str, Signal], Message] = {}
        arrived = (x for x in inbox if x.arrived_ms is not None)
        for message in sorted(arrived, key=lambda x: x.arrived_ms or 0):
            for signal in message.signals:
                self._first_copies.setdefault((message.sender, signal), message)

    def explain(self, sent: Signal | Done, turn: Turn) -> tuple[list[Step], Arrival]:
        """The steps back from sending a signal or a report to the arrival that set it off."""
        command = self._commands[sent.stage]
        if isinstance(command.content, SetRules):
            # Several commands for rules may be under way, and each report answers its own.
            arrival = Arrival(command.arrived_ms or 0, command)
            return self._local_steps(
                LocalDelay(turn.t_ms, Turn(arrival.t_ms), ""), sent.stage
            ), arrival
        signal = sent if isinstance(sent, Signal) else None
        flow, move = (self._wire.flow_of(signal), signal.move) if signal else (None, None)
        steps = []
        while True:
            causes = reversed(list(self._causes(turn)))
            cause = max(causes, key=lambda x: self._relevance(x, sent.stage, flow, move))
            other, other_move = self._subject(cause)
            if flow and other and (other != flow or len({move, other_move} - {None}) > 1):
                steps.append(self._wait(cause.t_ms, sent.stage, flow, other))
            if isinstance(cause, Arrival):
                return steps, cause
            steps += self._local_steps(cause, sent.stage)
            turn, flow, move = cause.begun, other, move if other == flow else None

    def _causes(self, turn: Turn) -> Iterator[Cause]:
        """What was new in a turn. A signal that has come before is not."""
        for each in turn.inputs:
            match each:
                case Timeout(begun):
                    yield LocalDelay(turn.t_ms, begun, None)
                case Confirmation(begun, rules):
                    yield from (LocalDelay(turn.t_ms, begun, rule.flow) for rule in rules)
                case int(index):
                    message = self._wire.by_index[index]
                    if isinstance(message.content, InstallUpdate | SetRules):
                        yield Arrival(turn.t_ms, message)
                    for signal in message.signals:
                        if self._first_copies[message.sender, signal] is message:
                            yield Arrival(turn.t_ms, message, signal)

    def _subject(self, cause: Cause) -> tuple[str | None, int | None]:
        """The flow and the move that an input is about, as far as it tells."""
        if isinstance(cause, LocalDelay):
            return cause.flow, None
        return (
            (self._wire.flow_of(cause.signal), cause.signal.move) if cause.signal else (None, None)
        )

    def _relevance(self, cause: Cause, stage: int, flow: str | None, move: int | None) -> int:
        """Of inputs that came together, the one that scores highest is what `flow` needed."""
        other, other_move = self._subject(cause)
        if other is None:
            return 1 if isinstance(cause, LocalDelay) else 5
        if other == flow:
            return 4 if other_move in (move, None) else 3
        return 2 if flow and self._link_between(stage, flow, other) else 0

    def _link_between(self, stage: int, flow: str, other: str) -> str | None:
        """The neighbour on a link that `flow` needs and `other` leaves."""
        install = self._commands[stage].content
        assert isinstance(install, InstallUpdate)
        wanted = {step.to for step in install.joins if step.flow == flow and step.bps}
        freed = (step.to for step in install.leaves if step.flow == other and step.bps)
        return next((to for to in freed if to in wanted), None)

    def _wait(self, t_ms: float, stage: int, flow: str, other: str) -> Step:
        if other != flow and (to := self._link_between(stage, flow, other)):
            return capacity_wait(t_ms, (self._name, to), flow, other)
        earlier = "its own earlier move" if other == flow else f"flow {other}"
        text = f"Flow {flow} could not go on at {self._name} until {earlier} had cleared it."
        return Step(Delay.ORDER, t_ms, t_ms, text, (self._name,), flow)

    def _local_steps(self, delay: LocalDelay, stage: int) -> list[Step]:
        since, command = delay.begun.t_ms, self._commands[stage].content
        unranked = command.unranked if isinstance(command, InstallUpdate) else None
        kind, deed = Delay.PAUSE, "waits for a change to take effect, or for packets to pass"
        if delay.flow is not None:
            kind, deed = Delay.RULES, "changes its rules and confirms them"
        elif unranked and delay.t_ms - since > unranked.split_after_ms - SAME_MS:
            deed = "waits for room on a link until it takes that for a deadlock"
        text = f"{self._name} {deed}."
        step = Step(kind, since, delay.t_ms, text, (self._name,), delay.flow or None)
        return [step] if delay.t_ms - since > SAME_MS else []
