"""The agent's process: the sockets, the clock and the switch around one `Session`."""

import asyncio
import signal
import socket
import sys
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from pathlib import Path

from local_agent import dataplanes
from local_agent.actions import (
    ApplyRules,
    CheckSwitch,
    NoteRetired,
    ReadRules,
    SendDatagram,
    SendOverLink,
    SendReport,
    SendSearch,
    SendToHost,
    SessionAction,
    SetUpEdges,
    TakePort,
    WritePolicy,
)
from local_agent.config import AgentConfig
from local_agent.dataplanes import CountingPlane, DataPlane, SwitchError
from local_agent.runtime.controller_link import ControllerLink
from local_agent.runtime.journal import Journal
from local_agent.runtime.meter import Meter
from local_agent.runtime.reloading import new_neighbours
from local_agent.runtime.udp import UdpNeighbours, bind
from local_agent.session import Session
from protocol.codec import encode
from protocol.config_files import ConfigError
from protocol.logs import log
from protocol.rules import PolicyEntry
from protocol.security.keys import Keys

_RETRY_S = 1.0
_CHECK_EVERY_S = 1.0


class Daemon:
    def __init__(
        self, config: AgentConfig, keys: Keys, plane: DataPlane, udp: socket.socket | None
    ) -> None:
        """Without `udp`, datagrams go by the switch's own frames."""
        self._session = Session(
            config.name,
            {name: neighbour.delay_ms for name, neighbour in config.neighbours.items()},
            keys.links,
            plane.features,
            hosts=None if config.dataplane == "memory" else [x.match for x in config.hosts],
            timing=config.timing,
            wiring=plane.frames.wiring if plane.frames else None,
        )
        self._plane = plane
        self._controller = ControllerLink((config.controller, *config.standbys), keys)
        self._udp = udp and UdpNeighbours(udp, config.neighbours, self._on_datagram)
        self._journal = Journal(Path(config.journal)) if config.journal else None
        self._loop = asyncio.get_running_loop()
        self._running = True
        self._timer: asyncio.TimerHandle | None = None
        self._poll_due = True
        """A poll is on its way. The first is made once all is ready."""
        self._broken: asyncio.Future[None] = self._loop.create_future()
        if plane.frames:
            plane.frames.on_receive = self._on_frame
            plane.frames.on_host_frame = self._on_host_frame

    async def run(self) -> None:
        """Serve until cancelled. Raises `SwitchError`, in a group, if the switch goes away."""
        try:
            with self._controller:
                async with asyncio.TaskGroup() as self._tasks:
                    self._tasks.create_task(self._controller.serve(self._on_command))
                    self._tasks.create_task(self._watch_links())
                    self._tasks.create_task(self._watch_rules())
                    if isinstance(self._plane, CountingPlane):
                        self._tasks.create_task(self._watch_traffic(self._plane))
                    if self._udp:
                        self._tasks.create_task(self._udp.serve())
                    log("ready", features=self._plane.features._asdict())
                    await asyncio.sleep(0)
                    self._poll()
                    await self._broken
        finally:
            self._running = False
            self._note_counts()

    def _now(self) -> float:
        return self._loop.time() * 1000

    def _on_command(self, data: bytes) -> None:
        self._session.on_command(data, self._now())
        self._poll_soon()

    def _on_datagram(self, data: bytes) -> None:
        self._session.on_datagram(data, self._now())
        self._poll_soon()

    def _on_frame(self, port: int, port_of: str | None, data: bytes) -> None:
        self._session.on_frame(port, port_of, data, self._now())
        self._poll_soon()

    def _on_host_frame(self, port: int, frame: bytes) -> None:
        self._session.on_host_frame(port, frame, self._now())
        self._poll_soon()

    async def _watch_links(self) -> None:
        while True:
            neighbour, up = await self._plane.link_change()
            log("link up" if up else "link down", warn=not up, neighbour=neighbour)
            self._session.on_link(neighbour, up)
            self._poll_soon()

    async def _watch_rules(self) -> None:
        while True:
            await asyncio.sleep(_CHECK_EVERY_S)
            await self._check()

    async def _watch_traffic(self, plane: CountingPlane) -> None:
        meter = Meter()
        while True:
            await asyncio.sleep(meter.period_s)
            if self._session.busy:
                # Reading many counters would hold up the update's rule changes.
                await asyncio.sleep(meter.period_s)
            # A switch that refuses to give its counters still forwards.
            with suppress(SwitchError):
                counters = await plane.read_counters()
                self._controller.send(encode(meter.take(counters, self._loop.time())))

    def _poll_soon(self) -> None:
        """Events that come together are answered together."""
        if not self._poll_due:
            self._poll_due = True
            self._loop.call_soon(self._poll)

    def _poll(self) -> None:
        self._poll_due = False
        if not self._running or self._broken.done():
            return
        try:
            for action in self._session.poll(self._now()):
                self._perform(action)
        except Exception as error:
            self._broken.set_exception(error)
        deadline = self._session.deadline
        if deadline is not None and not (self._timer and self._timer.when() <= deadline / 1000):
            if self._timer:
                self._timer.cancel()
            self._timer = self._loop.call_at(deadline / 1000, self._on_timer)

    def _on_timer(self) -> None:
        self._timer = None
        self._poll_soon()

    def _perform(self, action: SessionAction) -> None:
        frames = self._plane.frames
        match action:
            case SendDatagram(neighbour, data) if self._udp:
                self._udp.send(neighbour, data)
            case SendDatagram(neighbour, data) | SendOverLink(neighbour, data) if frames:
                frames.send(neighbour, data)
            case SendSearch(data) if frames:
                frames.search(data)
            case SendToHost(port, frame) if frames:
                frames.send_to_host(port, frame)
            case TakePort(neighbour, port) if frames:
                log("port found", neighbour=neighbour, port=port)
                if frames.take_port(neighbour, port):
                    self._session.on_drift(f"{neighbour} is now on port {port}")
                    self._poll_soon()
                self._tasks.create_task(self._check())
            case SendReport(data):
                self._controller.send(data)
                self._note_counts()
            case ApplyRules():
                self._tasks.create_task(self._apply(action))
            case ReadRules():
                self._tasks.create_task(self._read(action))
            case SetUpEdges():
                self._tasks.create_task(self._set_up(action))
            case WritePolicy():
                self._tasks.create_task(self._change_policy(action))
            case CheckSwitch():
                self._tasks.create_task(self._check())
            case NoteRetired(keys) if self._journal:
                self._journal.add_retired(self._now(), keys)

    async def _apply(self, action: ApplyRules) -> None:
        try:
            await self._plane.apply(action.rules, action.matches)
        except SwitchError as error:
            log("rules rejected", warn=True, reason=error)
            self._session.on_rejected(action.batch, str(error), self._now())
        else:
            if self._journal:
                self._journal.add_rules(self._now(), action.rules)
            self._session.on_applied(action.batch, self._now())
        self._poll_soon()

    async def _read(self, action: ReadRules) -> None:
        rules = await self._plane.read(action.matches)
        log("rules read", epoch=action.epoch, rules=len(rules))
        self._session.on_read(action.epoch, rules, self._plane.policy_entries)
        self._poll_soon()

    async def _set_up(self, action: SetUpEdges) -> None:
        error = None
        try:
            await self._plane.set_up_edges(action.levels, action.deliveries)
            if action.policy or self._plane.policy_entries:
                await self._write_policy(action.policy)
        except SwitchError as refusal:
            error = str(refusal)
        self._session.on_set_up(action.epoch, self._plane.features, error, self._now())
        self._poll_soon()

    async def _change_policy(self, action: WritePolicy) -> None:
        error = None
        try:
            await self._write_policy(action.policy)
        except SwitchError as refusal:
            log("rules rejected", warn=True, reason=refusal)
            error = str(refusal)
        self._session.on_policy_written(action, error, self._now())
        self._poll_soon()

    async def _write_policy(self, policy: Sequence[PolicyEntry]) -> None:
        most = await self._plane.write_policy(policy)
        if self._journal:
            self._journal.add_policy(self._now(), policy, most)

    async def _check(self) -> None:
        if cause := await self._plane.find_drift():
            log("rules changed", warn=True, reason=cause)
            self._session.on_drift(cause)
            self._poll_soon()
        self._session.on_checked()

    def _note_counts(self) -> None:
        if self._journal:
            self._journal.add_counts(self._now(), self._session.counts)


async def _serve(config: AgentConfig, keys: Keys, udp: socket.socket | None) -> None:
    """Serve each connection to the switch as if the agent had just started."""
    while True:
        try:
            async with dataplanes.connect(config) as plane:
                await Daemon(config, keys, plane, udp).run()
        except* (SwitchError, ConfigError) as group:
            cause: BaseException = group
        while isinstance(cause, BaseExceptionGroup):
            cause = cause.exceptions[0]
        if isinstance(cause, ConfigError):
            raise ConfigError(str(cause))
        log("no switch", warn=True, reason=cause)
        await asyncio.sleep(_RETRY_S)


async def _follow(path: Path, config: AgentConfig, keys: Keys, udp: socket.socket | None) -> None:
    """Serve, and start afresh whenever the files give other neighbours."""
    while True:
        serving = asyncio.create_task(_serve(config, keys, udp))
        changed = asyncio.create_task(new_neighbours(path, config, keys))
        try:
            await asyncio.wait((serving, changed), return_when=asyncio.FIRST_COMPLETED)
        finally:
            changed.cancel()
            serving.cancel()
            await asyncio.wait((serving, changed))
        if not serving.cancelled():
            serving.result()
        config, keys = changed.result()


async def serve(
    path: Path, config: AgentConfig, udp: socket.socket | None, until_eof: bool
) -> None:
    """Run until SIGTERM or SIGINT, or the end of standard input. The switch keeps its rules."""
    keys, loop, task = config.load_keys(), asyncio.get_running_loop(), asyncio.current_task()
    assert task
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, task.cancel)
    if until_eof:
        loop.add_reader(sys.stdin, lambda: (loop.remove_reader(sys.stdin), task.cancel()))
    by_frames = config.in_band and config.dataplane != "memory"
    opened = nullcontext() if by_frames else udp or bind(config)
    with opened as bound, suppress(asyncio.CancelledError):
        await _follow(path, config, keys, bound)
    log("stopped")
