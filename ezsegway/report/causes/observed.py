"""The critical path of a simulated update, walked back through its messages."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ezsegway.formats.messages import counted
from ezsegway.report.causes.replay import Cause, Lapse, Replay
from ezsegway.report.causes.steps import SAME_MS, Delay, Step, capacity_wait, kind_of
from ezsegway.report.wire import Message, Wire, flows_in
from global_ctl.drivers.run import CONTROLLER
from protocol.messages import InstallUpdate, Signal, Word
from protocol.rules import WHOLE, RuleChange

_SIGNALS = (Delay.GOOD_TO_MOVE, Delay.REMOVING)


def from_messages(wire: Wire, trace: Sequence[RuleChange], update_ms: float) -> list[Step]:
    """The steps from time 0 to `update_ms`. Raises `Diverged`."""
    steps: list[Step] = []
    for step in reversed(list(_Walk(wire, trace).back_from(update_ms))):
        if step.kind in _SIGNALS and steps and steps[-1].kind is step.kind:
            first = steps.pop()
            step = replace(first, end_ms=step.end_ms, route=first.route + step.route[1:])
        steps.append(step)
    return [
        replace(x, text=f"{x.text}: {' → '.join(x.route)}.") if x.kind in _SIGNALS else x
        for x in steps
    ]


class _Walk:
    def __init__(self, wire: Wire, trace: Sequence[RuleChange]) -> None:
        self._wire = wire
        self._replays: dict[str, Replay] = {}
        self._inbox: dict[str, list[Message]] = defaultdict(list)
        self._changes: dict[str, list[RuleChange]] = defaultdict(list)
        for message in wire.messages:
            self._inbox[message.receiver].append(message)
        for change in trace:
            self._changes[change.switch].append(change)

    def back_from(self, t_ms: float) -> Iterator[Step]:
        """Latest first. No message is passed twice, so the walk ends even if links take no time."""
        reports = sorted(
            (x.arrived_ms, i, x)
            for i, x in enumerate(self._inbox[CONTROLLER])
            if x.arrived_ms is not None
        )
        while t_ms > 0:
            while reports and reports[-1][0] > t_ms:
                reports.pop()
            heard_ms, _, report = reports.pop() if reports else (0.0, 0, None)
            if t_ms - heard_ms > SAME_MS:
                text = "The controller lets time pass, as the plan asks, before it goes on."
                yield Step(Delay.PAUSE, heard_ms, t_ms, text, ())
            if report is None:
                return
            text = f"{report.sender} reports to the controller that its part is done."
            yield Step(Delay.REPORT, report.sent_ms, heard_ms, text, (report.sender, CONTROLLER))
            for step in self._among_switches(report):
                yield step
                t_ms = step.start_ms

    def _among_switches(self, report: Message) -> Iterator[Step]:
        """Back from a report to the command that led to it."""
        switch, t_ms, sent = report.sender, report.sent_ms, report.content
        signal: Signal | None = None
        while True:
            cause = self._cause(switch, sent, t_ms)
            if t_ms - cause.t_ms > SAME_MS:
                text = f"{switch} is ready, and waits for the time that it was given."
                yield Step(Delay.PAUSE, cause.t_ms, t_ms, text, (switch,))
            yield from self._within(switch, cause, signal)
            while isinstance(cause, Lapse):
                cause = cause.cause
            message, signal = cause.message, cause.signal
            if signal is None:
                yield _command(message, cause.t_ms)
                return
            flow, sender = self._wire.flow_of(signal), message.sender
            text = _signal_text(signal, sender, self._wire)
            yield Step(kind_of(signal), message.sent_ms, cause.t_ms, text, (sender, switch), flow)
            copies = (x for x in self._inbox[switch] if x.sender == sender and signal in x.signals)
            t_ms = next(copies).sent_ms
            if t_ms < message.sent_ms:
                text = f"A datagram from {sender} to {switch} is lost or late, so it is sent again."
                yield Step(Delay.RETRY, t_ms, message.sent_ms, text, (sender,), flow)
            switch, sent = sender, (switch, signal)

    def _cause(self, switch: str, sent: object, t_ms: float) -> Cause:
        if switch not in self._replays:
            self._replays[switch] = Replay(self._inbox[switch], self._changes[switch])
        cause = self._replays[switch].causes.pop(sent, None)
        if cause is None or cause.t_ms > t_ms + SAME_MS:
            raise Diverged(switch)
        return cause

    def _within(self, switch: str, cause: Cause, signal: Signal | None) -> Iterator[Step]:
        """Back from sending a signal, or a report, to the arrival that set it off."""
        flow = signal and self._wire.flow_of(signal)
        while isinstance(cause, Lapse):
            since = cause.cause.t_ms
            if flow and cause.flow and cause.flow != flow:
                yield self._wait(switch, cause, flow, cause.flow)
                signal = None
            flow = cause.flow or (None if cause.timer else flow)
            if cause.t_ms - since > SAME_MS:
                kind, text = Delay.RULES, f"{switch} changes its rules and confirms them."
                if cause.timer:
                    kind, text = Delay.PAUSE, f"{switch} waits for a timer to run out."
                yield Step(kind, since, cause.t_ms, text, (switch,), flow)
            cause = cause.cause
        if flow and cause.signal:
            other = self._wire.flow_of(cause.signal)
            if other != flow or (signal and signal.move != cause.signal.move):
                yield self._wait(switch, cause, flow, other)

    def _wait(self, switch: str, cause: Cause, flow: str, other: str) -> Step:
        """`flow` could go on at this switch only when `other` had."""
        installs = self._replays[switch].installs
        origin = cause
        while isinstance(origin, Lapse):
            origin = origin.cause
        stage = (
            origin.signal.stage if origin.signal else getattr(origin.message.content, "stage", 0)
        )
        wanted = {step.to for step in installs[stage].joins if step.flow == flow and step.bps}
        freed = (step.to for step in installs[stage].leaves if step.flow == other and step.bps)
        if other != flow and (to := next((x for x in freed if x in wanted), None)):
            return capacity_wait(cause.t_ms, (switch, to), flow, other)
        earlier = "its own earlier move" if other == flow else f"flow {other}"
        text = f"Flow {flow} could not go on at {switch} until {earlier} had cleared it."
        return Step(Delay.ORDER, cause.t_ms, cause.t_ms, text, (switch,), flow)


class Diverged(Exception):
    """A switch, run again, did not do as it had."""


def _signal_text(signal: Signal, sender: str, wire: Wire) -> str:
    head, step = wire.head_of(signal)
    share = (signal.weight or step.weight) / WHOLE
    flow = f"flow {step.flow}" if share == 1 else f"{100 * share:.3g}% of flow {step.flow}"
    if signal.word is Word.GOOD_TO_MOVE:
        return f"GoodToMove says that the new path is ready for {flow}"
    if sender == head:
        return f"{head} turns {flow} off its old path, and Removing follows the last packet"
    return f"Removing follows the last packet of {flow} along its old path"


def _command(message: Message, arrived_ms: float) -> Step:
    flows = flows_in(message.content)
    what = "its part of the plan" if isinstance(message.content, InstallUpdate) else "new rules"
    whose = f"flow {flows[0]}" if len(flows) == 1 else counted(len(flows), "flow")
    sends = "Only then does the controller send" if message.sent_ms else "The controller sends"
    text = f"{sends} {message.receiver} {what}, for {whose}."
    route, flow = (CONTROLLER, message.receiver), flows[0] if len(flows) == 1 else None
    return Step(Delay.COMMAND, message.sent_ms, arrived_ms, text, route, flow)
