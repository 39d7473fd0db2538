"""A network of P4 switches, in the place of their agents. It does no I/O and reads no clock.

Whoever drives it hands it the controller's messages and what comes from the switches, then calls
`poll`, and calls `poll` again at `deadline`. The switches have no timers, so it asks them to
repeat what may be lost.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from global_ctl.errors import Refusal
from global_ctl.model import Network
from global_ctl.p4 import wire
from global_ctl.p4.entries import Operation
from global_ctl.p4.fabric.adapter import Adapter
from global_ctl.p4.fabric.hosts import pass_on
from global_ctl.p4.fabric.relays import Relays
from global_ctl.p4.packets import Stage
from global_ctl.p4.wire import Kind
from protocol.control import Halt
from protocol.messages import Done, Failed, RuleCommand
from protocol.timers import earliest


class Output(NamedTuple):
    """Each item with its switch."""

    operations: list[tuple[str, Operation]]
    reports: list[tuple[str, object]]
    """What an agent would tell the controller."""
    finished: list[tuple[str, Done]]
    """The reports on behalf of absent switches."""


class Fabric:
    def __init__(
        self, network: Network, adapters: Iterable[Adapter], resend_ms: float, *, arp: bool
    ) -> None:
        """After `resend_ms` in which no switch has got further, something is taken to be lost.
        With `arp`, hosts' ARP and neighbour discovery are passed on."""
        self.adapters = {adapter.name: adapter for adapter in adapters}
        self.counts: Counter[str] = Counter()
        self._network, self._resend_ms = network, resend_ms
        self._hosts = [
            ((name, port), match)
            for name, x in self.adapters.items()
            for port, match in x.hosts
            if arp
        ]
        self._commands: dict[str, RuleCommand] = {}
        self._absent: set[str] = set()
        """Those among `_commands`, and then those whose part is not yet reported."""
        self._running: tuple[Stage, Relays] | None = None
        self._started_at = self._resent_at = 0.0

    @property
    def progress_at(self) -> float:
        """When a stage last started, or a switch last got further with one."""
        return max(self._started_at, *(x.progress_at for x in self.adapters.values()))

    @property
    def deadline(self) -> float | None:
        times = [adapter.deadline for adapter in self.adapters.values()]
        if self._running:
            times += self._running[1].deadline, self._resend_at
        return earliest(*times)

    def on_command(self, switch: str, command: object, now: float, *, absent: bool = False) -> None:
        """A stage's commands must all come before one `poll`, those for `absent` switches too."""
        if isinstance(command, Halt):
            self._commands, self._absent, self._running = {}, set(), None
        elif isinstance(command, RuleCommand):
            self._commands[switch] = command
        if absent:
            self._absent.add(switch)
        else:
            self.adapters[switch].on_command(command, now)

    def on_frame(self, switch: str, frame: bytes, now: float) -> None:
        """Take what left a switch by its controller port."""
        if not (message := wire.message_of(frame)):
            return
        self.adapters[switch].on_frame(message, frame, now)
        if message.kind == Kind.HOST_FRAME:
            self._send(pass_on(switch, message, frame, self._hosts))
        elif self._running and message.epoch == self._running[0].epoch:
            stage, relays = self._running
            self.counts["controller_messages"] += 1
            if message.kind in (Kind.GOOD_TO_MOVE, Kind.REMOVING):
                relays.on_signal(switch, stage.tasks[switch][message.index], now)

    def poll(self, now: float) -> Output:
        out = Output([], [], [])
        if self._commands:
            commands, self._commands = self._commands, {}
            self._start(commands, out, now)
        if self._running:
            self._follow(*self._running, out, now)
        for name, adapter in self.adapters.items():
            adapter.poll(now)
            out.operations.extend((name, operation) for operation in adapter.operations)
            out.reports.extend((name, report) for report in adapter.reports)
            adapter.operations, adapter.reports = [], []
        return out

    @property
    def _resend_at(self) -> float:
        return max(self.progress_at, self._resent_at) + self._resend_ms

    def _start(self, commands: Mapping[str, RuleCommand], out: Output, now: float) -> None:
        present = {name: self.adapters[name] for name in commands if name not in self._absent}
        try:
            for name in (name for name, adapter in present.items() if not adapter.resumed):
                raise Refusal(f"the connection to {name} was lost")
            stage = Stage(commands, {name: adapter.layout for name, adapter in present.items()})
        except Refusal as refusal:
            name = next(iter(present or commands))
            out.reports.append(
                (name, Failed(commands[name].update, commands[name].stage, str(refusal)))
            )
            return
        relayed = {
            arc
            for name, adapter in present.items()
            for other in adapter.relayed
            for arc in ((name, other), (other, name))
        }
        for name, adapter in present.items():
            adapter.start(commands[name], stage.tasks[name], stage.frames(name, relayed))
            self.counts["controller_messages"] += len(stage.tasks[name])
        self._running = stage, Relays(stage, self._absent, self._network.delay)
        self._started_at = now

    def _follow(self, stage: Stage, relays: Relays, out: Output, now: float) -> None:
        self._send(relays.poll(now))
        done = Done(*wire.stage_of(stage.epoch))
        out.finished.extend((name, done) for name in sorted(self._absent - relays.owing))
        self._absent = relays.owing
        owing = self._absent.union(name for name in stage.tasks if self.adapters[name].owed)
        if not owing:
            self._running = None
        elif now >= self._resend_at:
            self._resent_at = now
            self.counts["resends"] += 1
            # A switch that has finished may still be the one whose last signal was lost.
            for name, tasks in stage.tasks.items():
                if name in owing or any(x.sends and x.sends.neighbour in owing for x in tasks):
                    self._send([(name, wire.frame(Kind.RESEND, stage.epoch))])
                    self.counts["controller_messages"] += 1

    def _send(self, frames: Iterable[tuple[str, bytes]]) -> None:
        for switch, frame in frames:
            self.adapters[switch].operations.append(frame)
