"""The critical path of a simulated update, walked back through its messages."""

from collections import defaultdict
from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from ezsegway.report.causes.steps import SAME_MS, Delay, Step, kind_of
from ezsegway.report.causes.switch import Switch
from ezsegway.report.wire import Message, Wire, flows_in
from global_ctl.drivers.run import CONTROLLER
from global_ctl.phrases import counted
from protocol.messages import Done, InstallUpdate, SetRules, Signal, SignalType
from protocol.rules import WHOLE

_SIGNALS = (Delay.GOOD_TO_MOVE, Delay.REMOVING)
_MOST_SWITCHES_SHOWN = 5


class _Report(NamedTuple):
    heard_ms: float
    message: Message
    command: object


def from_messages(wire: Wire, update_ms: float) -> list[Step]:
    """The steps from time 0 to `update_ms`."""
    steps: list[Step] = []
    for step in reversed(list(_Walk(wire).back_from(update_ms))):
        if step.kind in _SIGNALS and steps and steps[-1].kind is step.kind:
            first = steps.pop()
            step = replace(first, end_ms=step.end_ms, route=first.route + step.route[1:])
        steps.append(step)
    return [
        replace(x, text=f"{x.text}: {_route_text(x.route)}.") if x.kind in _SIGNALS else x
        for x in steps
    ]


class _Walk:
    """Latest first. No message is passed twice, so it ends even if links take no time."""

    def __init__(self, wire: Wire) -> None:
        self._wire = wire
        self._switches: dict[str, Switch] = {}
        self._inbox: dict[str, list[Message]] = defaultdict(list)
        for message in wire.messages:
            self._inbox[message.receiver].append(message)
        commands = {
            (x.receiver, Done(x.content.update, x.content.stage)): x.content
            for x in wire.messages
            if isinstance(x.content, InstallUpdate | SetRules)
        }
        reports = (
            _Report(x.arrived_ms or 0.0, x, commands[x.sender, x.content])
            for x in self._inbox[CONTROLLER]
            if isinstance(x.content, Done)
        )
        self._reports = sorted(reports, key=lambda report: report.heard_ms)

    def back_from(self, t_ms: float) -> Iterator[Step]:
        command: object = None
        while t_ms > 0:
            report = self._awaited(command, t_ms)
            heard_ms = report.heard_ms if report else 0.0
            if t_ms - heard_ms > SAME_MS:
                text = "The controller lets time pass, for packets in flight to clear."
                yield Step(Delay.PAUSE, heard_ms, t_ms, text, ())
            elif report and _turns_another_flow(command, report.command):
                text = "The controller had held the next move back until that one freed a link."
                yield Step(Delay.CAPACITY, t_ms, t_ms, text, ())
            if report is None:
                return
            sent_ms, switch = report.message.sent_ms, report.message.sender
            text = f"{switch} reports to the controller that it has done as asked."
            yield Step(Delay.REPORT, sent_ms, heard_ms, text, (switch, CONTROLLER))
            origin = yield from self._among_switches(report.message)
            t_ms, command = origin.sent_ms, origin.content

    def _awaited(self, command: object, t_ms: float) -> _Report | None:
        """The report that let the controller send `command`, or finish. A stage waits for the last
        report of all; a controller that takes each step itself, for the one that bears on it."""
        reports = self._reports
        while reports and reports[-1].heard_ms > t_ms:
            reports.pop()

        def relevance(index: int) -> tuple[bool, bool, bool]:
            heard_ms, _, answered = reports[index]
            just_now, turned = t_ms - heard_ms < SAME_MS, _is_turn(answered)
            related = _share_a_flow(command, answered)
            return (
                just_now and related,
                just_now and turned and _is_turn(command),
                related and turned,
            )

        if not reports:
            return None
        latest_first = range(len(reports) - 1, -1, -1)
        return reports.pop(
            max(latest_first, key=relevance) if isinstance(command, SetRules) else -1
        )

    def _among_switches(self, report: Message) -> Generator[Step, None, Message]:
        """Back from a report to the command that led to it, which is returned."""
        switch, sent, turn = report.sender, report.content, report.turn
        while True:
            if switch not in self._switches:
                self._switches[switch] = Switch(switch, self._inbox[switch], self._wire)
            assert turn and isinstance(sent, Signal | Done)
            steps, arrival = self._switches[switch].explain(sent, turn)
            yield from steps
            message, signal = arrival.message, arrival.signal
            if signal is None:
                yield _command(message, arrival.t_ms)
                return message
            flow, sender = self._wire.flow_of(signal), message.sender
            text = _signal_text(signal, sender, self._wire)
            yield Step(kind_of(signal), message.sent_ms, arrival.t_ms, text, (sender, switch), flow)
            copies = (x for x in self._inbox[switch] if x.sender == sender and signal in x.signals)
            first = next(copies)
            t_ms = first.sent_ms
            if t_ms < message.sent_ms:
                text = f"A datagram from {sender} to {switch} is lost or late, so it is sent again."
                yield Step(Delay.RETRY, t_ms, message.sent_ms, text, (sender,), flow)
            switch, sent, turn = sender, signal, first.turn


def _is_turn(command: object) -> bool:
    """Whether it is a change of rules that later steps depend on."""
    return isinstance(command, SetRules) and command.settle


def _turns_another_flow(command: object, after: object) -> bool:
    if not (isinstance(command, SetRules) and command.settle and _is_turn(after)):
        return False
    return {rule.flow for rule in command.rules if rule.hops}.isdisjoint(flows_in(after))


def _share_a_flow(command: object, other: object) -> bool:
    return not set(flows_in(command)).isdisjoint(flows_in(other))


def _route_text(route: Sequence[str]) -> str:
    if len(route) <= _MOST_SWITCHES_SHOWN:
        return " → ".join(route)
    return f"{route[0]} → … → {route[-1]}, over {len(route) - 1} links"


def _signal_text(signal: Signal, sender: str, wire: Wire) -> str:
    head, step = wire.head_of(signal)
    share = (signal.weight or step.weight) / WHOLE
    flow = f"flow {step.flow}" if share == 1 else f"{100 * share:.3g}% of flow {step.flow}"
    if signal.type is SignalType.GOOD_TO_MOVE:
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
