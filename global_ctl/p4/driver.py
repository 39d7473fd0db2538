"""Driving P4 switches. They have no timers, so the controller asks them to repeat what is lost."""

from collections import Counter

from global_ctl.drivers import Driver
from global_ctl.p4 import wire
from global_ctl.p4.packets import Packets, Part
from global_ctl.p4.wire import Kind, StatusHeader
from protocol.messages import Done


class PacketDriver:
    """Carries a driver's commands and reports as frames. `stages` still says when each is due."""

    def __init__(self, stages: Driver, packets: Packets, resend_ms: float) -> None:
        """After `resend_ms` in which no switch has finished, something is taken to be lost."""
        self.failure: str | None = None
        self.counts: Counter[str] = Counter()
        self.progress_at = 0.0
        """When a stage last started, or a switch last reported more done than before."""
        self._stages = stages
        self._packets = packets
        self._resend_ms = resend_ms
        self._resend_at = 0.0
        self._parts: dict[str, Part] = {}
        self._progress: dict[str, int] = {}
        self._unsent: dict[str, list[bytes]] = {}

    @property
    def finished(self) -> bool:
        return self._stages.finished

    @property
    def deadline(self) -> float | None:
        return self._resend_at if self.waiting_for else self._stages.deadline

    @property
    def waiting_for(self) -> list[str]:
        return self._stages.waiting_for

    def poll(self, now: float) -> list[tuple[str, bytes]]:
        if commands := self._stages.poll(now):
            self._parts = {switch: self._packets.parts[switch, x.stage] for switch, x in commands}
            self._unsent = {switch: part.frames for switch, part in self._parts.items()}
            self._progress = dict.fromkeys(self._parts, 0)
            self.progress_at, self._resend_at = now, now + self._resend_ms
        elif self.waiting_for and now >= self._resend_at:
            self._resend()
            self._resend_at = now + self._resend_ms
        unsent, self._unsent = self._unsent, {}
        frames = [(switch, frame) for switch, frames in unsent.items() for frame in frames]
        self.counts["controller_messages"] += len(frames)
        return frames

    def on_report(self, switch: str, report: object, now: float) -> None:
        assert isinstance(report, bytes)
        message, status = wire.message_of(report), wire.body_of(report, StatusHeader)
        if not (message and status and message.kind == Kind.STATUS):
            return
        self.counts["controller_messages"] += 1
        if switch not in self.waiting_for:
            return
        epoch, frames, _ = self._parts[switch]
        if message.epoch > epoch:
            self.failure = f"{switch}: stale: it has reached update {_stage(message.epoch)[0]}"
        elif message.epoch < epoch:
            self._unsent[switch] = frames
        elif status.finished == status.tasks:
            self._stages.on_report(switch, Done(*_stage(epoch)), now)
            self.progress_at, self._resend_at = now, now + self._resend_ms
        else:
            self._unsent[switch] = frames[status.installed :]
            if status.installed + status.finished > self._progress[switch]:
                self._progress[switch] = status.installed + status.finished
                self.progress_at = now

    def _resend(self) -> None:
        """A switch that has finished may still be the one whose last signal was lost."""
        self.counts["resends"] += 1
        owing = set(self.waiting_for)
        for switch, part in self._parts.items():
            if switch in owing or owing.intersection(part.signals):
                resend = wire.frame(Kind.RESEND, part.epoch)
                self._unsent[switch] = [*self._unsent.get(switch, ()), resend]


def _stage(epoch: int) -> tuple[int, int]:
    return divmod(epoch, 1 << wire.STAGE_BITS)
