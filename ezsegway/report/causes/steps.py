"""The links of a chain of causes."""

from dataclasses import dataclass
from enum import StrEnum

from global_ctl.model import Arc
from protocol.messages import Signal, SignalType

SAME_MS = 1e-6


class Delay(StrEnum):
    COMMAND = "command"
    GOOD_TO_MOVE = "good-to-move"
    REMOVING = "removing"
    REPORT = "report"
    RULES = "rules"
    RETRY = "retry"
    PAUSE = "pause"
    CAPACITY = "capacity"
    ORDER = "order"
    SIGNAL = "word"
    """News of a change, where only a trace tells of it."""
    UNEXPLAINED = "unexplained"


@dataclass(frozen=True)
class Step:
    """Each starts as the one before it ends. A wait for capacity or for an earlier move takes no
    time itself: it marks where the chain passes from one move to another."""

    kind: Delay
    start_ms: float
    end_ms: float
    text: str
    route: tuple[str, ...]
    """The switches that it passes, or the one where it happens."""
    flow: str | None = None
    link: Arc | None = None


def kind_of(signal: Signal) -> Delay:
    return Delay.GOOD_TO_MOVE if signal.type is SignalType.GOOD_TO_MOVE else Delay.REMOVING


def capacity_wait(t_ms: float, link: Arc, flow: str, other: str) -> Step:
    name = " → ".join(link)
    text = f"Link {name} had no room for flow {flow} until flow {other} moved traffic off it."
    return Step(Delay.CAPACITY, t_ms, t_ms, text, link[:1], flow, link)
