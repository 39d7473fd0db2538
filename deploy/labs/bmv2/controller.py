"""The controller's side of the lab: a TAP device to each switch's controller port."""

import os
import selectors
import time
from collections.abc import Callable, Mapping, Sequence

from deploy.labs import LabError
from deploy.labs.emulation.wires import read_frames
from global_ctl.p4 import wire
from global_ctl.p4.driver import PacketDriver
from global_ctl.p4.layout import Layout
from global_ctl.p4.wire import Kind, RuleHeader, StatusHeader
from protocol.rules import Rule, RuleChange
from protocol.timers import Timers, earliest

_WINDOW = 256
"""Requests in flight to one switch. Its capture buffer holds about 1,300 frames."""
_RETRY_MS = 1000
_TRIES = 30
_CLOCK_PROBES = 40


def now_ms() -> float:
    return time.monotonic() * 1000


class Controller:
    def __init__(self, taps: Mapping[str, int], check: Callable[[], None]) -> None:
        """`check` is called when the switches are silent, and raises if one has died."""
        self._taps = taps
        self._check = check
        self._selector = selectors.DefaultSelector()
        for switch, tap in taps.items():
            self._selector.register(tap, selectors.EVENT_READ, switch)

    def ask(self, switch: str, requests: Sequence[bytes]) -> list[bytes]:
        """The switch's answer to each request. No two may have the same kind and index."""
        answers: dict[tuple[int, int] | None, bytes] = {}
        for start in range(0, len(requests), _WINDOW):
            asked = {_subject(x): x for x in requests[start : start + _WINDOW]}
            for _ in range(_TRIES):
                for subject in asked.keys() - answers.keys():
                    os.write(self._taps[switch], asked[subject])
                while asked.keys() - answers.keys() and (heard := self._receive(_RETRY_MS)):
                    answers.update((_subject(x), x) for sender, x in heard if sender == switch)
                if asked.keys() <= answers.keys():
                    break
            else:
                raise LabError(f"switch {switch} does not answer")
        return [answers[_subject(request)] for request in requests]

    def drive(
        self, driver: PacketDriver, delays: Mapping[str, float], patience_ms: float
    ) -> tuple[float, float]:
        """Run an update, holding each frame for its switch's delay. Returns its start and end."""
        held: Timers[tuple[bool, str, bytes]] = Timers()

        def hold(frames: list[tuple[str, bytes]], now: float, *, outward: bool) -> None:
            for switch, frame in frames:
                held.add(now + delays[switch], (outward, switch, frame))

        started = now = now_ms()
        while True:
            hold(driver.poll(now), now, outward=True)
            stalled = driver.waiting_for and now - driver.progress_at > patience_ms
            if driver.finished or driver.failure or stalled:
                return started, now
            wake = earliest(driver.deadline, held.deadline) or now
            hold(self._receive(wake - now_ms()), now_ms(), outward=False)
            for outward, switch, frame in held.take_due(now_ms()):
                if outward:
                    os.write(self._taps[switch], frame)
                else:
                    driver.on_report(switch, frame, now_ms())
            now = now_ms()

    def rules(self, layout: Layout) -> list[Rule]:
        """The rules in the switch's registers."""
        return layout.rules(self._read(layout.switch, Kind.READ_RULE, layout.indices()))

    def journal(self, layout: Layout, zero_ms: float) -> list[RuleChange]:
        """Every rule change that the switch has made, timed from `zero_ms` on our clock."""
        switch = layout.switch
        # The switch stamps a probe after we send it, so each gives an earliest time for its start.
        probes = [(now_ms(), self._status(switch, n + 1)) for n in range(_CLOCK_PROBES)]
        origin = max(sent - status.now / 1000 for sent, status in probes) - zero_ms
        entries = self._read(switch, Kind.READ_CHANGE, range(probes[-1][1].changes))
        return [
            RuleChange(origin + entry.changed / 1000, switch, rule)
            for entry, rule in zip(entries, layout.rules(entries), strict=True)
        ]

    def _status(self, switch: str, number: int) -> StatusHeader:
        (answer,) = self.ask(switch, [wire.frame(Kind.STATUS, index=number)])
        status = wire.body_of(answer, StatusHeader)
        assert status
        return status

    def _read(self, switch: str, kind: Kind, indices: Sequence[int]) -> list[RuleHeader]:
        answers = self.ask(switch, [wire.frame(kind, 0, i, RuleHeader()) for i in indices])
        return [rule for answer in answers if (rule := wire.body_of(answer, RuleHeader))]

    def _receive(self, wait_ms: float) -> list[tuple[str, bytes]]:
        ready = self._selector.select(wait_ms / 1000)
        if not ready:
            self._check()
        return [(key.data, frame) for key, _ in ready for frame in read_frames(key.fd)]


def _subject(frame: bytes) -> tuple[int, int] | None:
    message = wire.message_of(frame)
    return message and (message.kind, message.index)
