"""The control messages of a simulated update, decoded."""

from typing import NamedTuple

from ezsegway.simulator.simulation import SimulatedRun
from ezsegway.simulator.turns import Turn
from global_ctl.drivers.run import Run
from protocol.channel import Datagram
from protocol.codec import decode
from protocol.messages import InstallUpdate, SetRules, Signal, Step


class Message(NamedTuple):
    """A `Transit` with its data decoded."""

    sent_ms: float
    arrived_ms: float | None
    sender: str
    receiver: str
    content: object
    turn: Turn | None
    """That in which an agent sent it."""

    @property
    def signals(self) -> tuple[Signal, ...]:
        return self.content.signals if isinstance(self.content, Datagram) else ()


class Wire:
    def __init__(self, run: Run | None) -> None:
        pairs = zip(run.transits, run.turns, strict=True) if isinstance(run, SimulatedRun) else ()
        self.by_index = [Message(*x[:4], decode(x.data), turn) for x, turn in pairs]
        self.messages = [
            x for x in self.by_index if x.signals or not isinstance(x.content, Datagram)
        ]
        """In the order sent, and without bare acknowledgements."""
        self._heads = {
            (x.content.stage, step.move): (x.receiver, step)
            for x in self.messages
            if isinstance(x.content, InstallUpdate)
            for step in x.content.joins + x.content.leaves
            if not step.previous
        }

    def flow_of(self, signal: Signal) -> str:
        return self.head_of(signal)[1].flow

    def head_of(self, signal: Signal) -> tuple[str, Step]:
        """The switch that turns the traffic in the signal's move, and one of its steps in that."""
        return self._heads[signal.stage, signal.move]


def flows_in(command: object) -> list[str]:
    """The flows that a command from the controller concerns."""
    if isinstance(command, InstallUpdate):
        return list(dict.fromkeys(step.flow for step in command.joins + command.leaves))
    if isinstance(command, SetRules):
        return list(
            dict.fromkeys([x.flow for x in command.rules] + [x for x, _ in command.retired])
        )
    return []
