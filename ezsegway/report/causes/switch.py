"""The part of a critical path that lies within one switch."""

from collections.abc import Sequence

from ezsegway.report.causes.replay import Arrival, Input, Lapse, Replay
from ezsegway.report.causes.steps import SAME_MS, Delay, Step, capacity_wait
from ezsegway.report.wire import Message, Wire
from protocol.messages import Done, Signal
from protocol.rules import RuleChange


class Diverged(Exception):
    """A switch, run again, did not do as it had."""


class Switch:
    def __init__(
        self, name: str, inbox: Sequence[Message], changes: Sequence[RuleChange], wire: Wire
    ) -> None:
        self._name, self._wire = name, wire
        self._replay = Replay(inbox, changes)

    def explain(self, receiver: str, sent: object, t_ms: float) -> tuple[list[Step], Arrival]:
        """The steps back from sending a signal or a report to the arrival that set it off."""
        signal = sent if isinstance(sent, Signal) else None
        inputs = self._replay.prompts.pop((receiver, signal) if signal else sent, None)
        if not inputs or abs(inputs[0].t_ms - t_ms) > SAME_MS:
            raise Diverged(self._name)
        assert isinstance(sent, Signal | Done)
        flow, move = (self._wire.flow_of(signal), signal.move) if signal else (None, None)
        steps = []
        while True:
            cause = max(reversed(inputs), key=lambda x: self._bearing(x, sent.stage, flow, move))
            other, other_move = self._subject(cause)
            if flow and other and (other != flow or len({move, other_move} - {None}) > 1):
                steps.append(self._wait(cause.t_ms, sent.stage, flow, other))
            if isinstance(cause, Arrival):
                return steps, cause
            steps += self._lapse(cause)
            inputs, flow, move = cause.begun_on, other, move if other == flow else None

    def _subject(self, cause: Input) -> tuple[str | None, int | None]:
        """The flow and the move that an input is about, as far as it tells."""
        if isinstance(cause, Lapse):
            return cause.flow, None
        return (
            (self._wire.flow_of(cause.signal), cause.signal.move) if cause.signal else (None, None)
        )

    def _bearing(self, cause: Input, stage: int, flow: str | None, move: int | None) -> int:
        """Of inputs that came together, the one that scores highest is what `flow` needed."""
        other, other_move = self._subject(cause)
        if other is None:
            return 1 if isinstance(cause, Lapse) else 5
        if other == flow:
            return 4 if other_move in (move, None) else 3
        return 2 if flow and self._link_between(stage, flow, other) else 0

    def _link_between(self, stage: int, flow: str, other: str) -> str | None:
        """The neighbour on a link that `flow` needs and `other` leaves."""
        install = self._replay.installs[stage]
        wanted = {step.to for step in install.joins if step.flow == flow and step.bps}
        freed = (step.to for step in install.leaves if step.flow == other and step.bps)
        return next((to for to in freed if to in wanted), None)

    def _wait(self, t_ms: float, stage: int, flow: str, other: str) -> Step:
        if other != flow and (to := self._link_between(stage, flow, other)):
            return capacity_wait(t_ms, (self._name, to), flow, other)
        earlier = "its own earlier move" if other == flow else f"flow {other}"
        text = f"Flow {flow} could not go on at {self._name} until {earlier} had cleared it."
        return Step(Delay.ORDER, t_ms, t_ms, text, (self._name,), flow)

    def _lapse(self, lapse: Lapse) -> list[Step]:
        since = lapse.begun_on[0].t_ms
        kind, deed = Delay.RULES, "changes its rules and confirms them"
        if lapse.timer:
            kind, deed = Delay.PAUSE, "waits for room on a link until it takes that for a deadlock"
        step = Step(kind, since, lapse.t_ms, f"{self._name} {deed}.", (self._name,), lapse.flow)
        return [step] if lapse.t_ms - since > SAME_MS else []
