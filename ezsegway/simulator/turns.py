"""What woke each simulated agent, recorded as it runs, so that a report can say what caused what.

An agent acts as soon as it can. Whatever it sends in one turn was therefore waiting for one of
that turn's inputs.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from local_agent.agent import Agent
from protocol.rules import Rule


class Confirmation(NamedTuple):
    """The switch has confirmed the rules that the agent sent it in the turn `begun`."""

    begun: "Turn"
    rules: tuple[Rule, ...]


class Timeout(NamedTuple):
    """A timer that the agent set in the turn `begun` has run out."""

    begun: "Turn"


Input = int | Confirmation | Timeout
"""A number is a message's index among the run's transits."""


@dataclass(slots=True, eq=False)
class Turn:
    """One poll of an agent, and all that it was handed since the one before."""

    t_ms: float = 0.0
    inputs: list[Input] = field(default_factory=list)


class ObservedAgent(Agent):
    turn: Turn
    """The one under way. Whoever drives the agent adds the inputs, all but the timeouts."""

    def after(self, delay_ms: float, then: Callable[[], None]) -> None:
        timeout = Timeout(self.turn)

        def expire() -> None:
            self.turn.inputs.append(timeout)
            then()

        super().after(delay_ms, expire if delay_ms else then)
