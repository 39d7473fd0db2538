"""The controller's side of the lab: one update through the `Fabric` that the service uses."""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue

from deploy.labs import LabError
from deploy.labs.bmv2.switch import SimpleSwitch
from global_ctl.drivers import Driver
from global_ctl.p4 import wire
from global_ctl.p4.fabric import Fabric
from global_ctl.p4.fabric.requests import Procedure, Requests
from global_ctl.p4.runtime.events import Connected, Event, Lost, Outbox
from global_ctl.p4.wire import Kind, RuleHeader, StatusHeader
from protocol.control import Halt, Resume, State
from protocol.messages import Done, Failed, Hello
from protocol.rules import Rule, RuleChange
from protocol.timers import Timers, earliest

_PATIENCE_MS = 60_000
_CHECK_MS = 1000
_CLOCK_PROBES = 40


def now_ms() -> float:
    return time.monotonic() * 1000


class Controller:
    def __init__(self, fabric: Fabric, switches: Mapping[str, SimpleSwitch]) -> None:
        self._fabric, self._switches = fabric, switches
        self._events: SimpleQueue[tuple[str, Event]] = SimpleQueue()
        self._outboxes: dict[str, Outbox] = {}
        self._delays: Mapping[str, float] = {}
        self._held: Timers[Callable[[], None]] = Timers()
        self._asking: dict[str, Requests] = {}
        self._silent_since = now_ms()
        for name, switch in switches.items():
            switch.connect(partial(self._emit, name))

    def load(self, resumes: Mapping[str, Resume]) -> None:
        """Give each switch its rules, as a reconciliation does."""
        owing, self._silent_since = set(resumes), now_ms()
        while owing:
            reports = self._reports()
            for switch, report in reports:
                match report:
                    case Hello():
                        self._fabric.on_command(switch, Halt(0, {}), now_ms())
                    case State():
                        self._fabric.on_command(switch, resumes[switch], now_ms())
                    case Done():
                        owing.remove(switch)
                    case Failed(reason=reason):
                        raise LabError(f"switch {switch}: {reason}")
            if not reports:
                self._wait_for(min(owing), self._fabric.deadline)

    def drive(
        self, driver: Driver, delays: Mapping[str, float], patience_ms: float
    ) -> tuple[float, float]:
        """Run an update, holding each frame for its switch's delay. Returns its start and end."""
        self._delays = delays
        started = now_ms()
        while True:
            now = now_ms()
            for switch, command in driver.poll(now):
                self._fabric.on_command(switch, command, now)
            reports = self._reports()
            for switch, report in reports:
                driver.on_report(switch, report, now)
            stalled = driver.waiting_for and now - self._fabric.progress_at > patience_ms
            if driver.finished or driver.failure or stalled:
                self._delays = {}
                return started, now
            if not reports:
                self._wait(earliest(driver.deadline, self._fabric.deadline))

    def rules(self, switch: str) -> list[Rule]:
        """The rules in the switch's registers."""
        indices = self._fabric.adapters[switch].layout.indices.values()
        return self._named(switch, self._read(switch, Kind.READ_RULE, list(indices)))

    def journal(self, switch: str, zero_ms: float) -> list[RuleChange]:
        """Every rule change that the switch has made, timed from `zero_ms` on our clock."""
        # The switch stamps a probe after we send it, so each gives an earliest time for its start.
        probes = [(now_ms(), self._status(switch, n + 1)) for n in range(_CLOCK_PROBES)]
        origin = max(sent - status.now / 1000 for sent, status in probes) - zero_ms
        entries = self._read(switch, Kind.READ_CHANGE, range(probes[-1][1].changes))
        return [
            RuleChange(origin + entry.changed / 1000, switch, rule)
            for entry, rule in zip(entries, self._named(switch, entries), strict=True)
        ]

    def _named(self, switch: str, headers: Sequence[RuleHeader]) -> list[Rule]:
        layout = self._fabric.adapters[switch].layout
        keys = {index: key for key, index in layout.indices.items()}
        return [layout.rule(keys[header.rule], header) for header in headers]

    def _status(self, switch: str, number: int) -> StatusHeader:
        (answer,) = self._ask(switch, [wire.frame(Kind.STATUS, index=number)])
        status = wire.body_of(answer, StatusHeader)
        assert status
        return status

    def _read(self, switch: str, kind: Kind, indices: Sequence[int]) -> list[RuleHeader]:
        answers = self._ask(switch, [wire.frame(kind, 0, i, RuleHeader()) for i in indices])
        return [rule for answer in answers if (rule := wire.body_of(answer, RuleHeader))]

    def _ask(self, switch: str, frames: Sequence[bytes]) -> list[bytes]:
        answers: list[bytes] = []

        def procedure() -> Procedure:
            answers.extend((yield frames))

        requests = self._asking[switch] = Requests(procedure())
        self._silent_since = now_ms()
        while True:
            for frame in requests.poll(now_ms()):
                self._outboxes[switch].put(frame)
            if requests.finished:
                return answers
            self._wait_for(switch, requests.deadline)

    def _reports(self) -> list[tuple[str, object]]:
        now = now_ms()
        operations, reports, _ = self._fabric.poll(now)
        for switch, operation in operations:
            due = now + self._delays.get(switch, 0)
            self._held.add(due, partial(self._outboxes[switch].put, operation))
        return reports

    def _emit(self, switch: str, event: Event) -> None:
        self._events.put((switch, event))

    def _wait_for(self, switch: str, until: float | None) -> None:
        if now_ms() - self._silent_since > _PATIENCE_MS:
            raise LabError(f"switch {switch} does not answer")
        self._wait(until)

    def _wait(self, until: float | None) -> None:
        """Until then, or until something happens."""
        wake = earliest(until, self._held.deadline)
        wait_ms = _CHECK_MS if wake is None else min(_CHECK_MS, max(0, wake - now_ms()))
        with suppress(Empty):
            for _ in range(self._events.qsize() or 1):
                switch, event = self._events.get(timeout=wait_ms / 1000)
                due = now_ms() + self._delays.get(switch, 0)
                self._held.add(due, partial(self._take, switch, event))
        for action in self._held.take_due(now_ms()):
            action()
        if now_ms() - self._silent_since > _CHECK_MS:
            for each in self._switches.values():
                each.check()

    def _take(self, switch: str, event: Event) -> None:
        adapter, now = self._fabric.adapters[switch], now_ms()
        if isinstance(event, Lost):
            self._switches[switch].check()
            if switch in self._outboxes:
                raise LabError(f"switch {switch}: {event.cause}")
            return
        self._silent_since = now
        if isinstance(event, Connected):
            self._outboxes[switch] = event.outbox
            adapter.on_connected(now)
        elif not isinstance(event, bytes):
            adapter.on_tables(event)
        elif message := wire.message_of(event):
            self._fabric.on_frame(switch, event, now)
            if switch in self._asking:
                self._asking[switch].on_answer(message, event, now)
