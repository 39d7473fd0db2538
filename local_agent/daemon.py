"""The agent's process: the sockets, the clock and the switch around one `Session`."""

import asyncio
import signal
import socket
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import zmq
import zmq.asyncio

from local_agent import dataplanes
from local_agent.actions import ApplyRules, ReadRules, SendDatagram, SendReport
from local_agent.config import AgentConfig, ConfigError
from local_agent.dataplanes import DataPlane, SwitchError
from local_agent.journal import Journal
from local_agent.session import Session
from protocol.keys import Keys
from protocol.logs import log

_RETRY_S = 1.0
_KNOCK_S = 15.0
_HEARTBEAT_MS = 5_000
_HEARTBEAT_TIMEOUT_MS = 20_000


class Daemon(asyncio.DatagramProtocol):
    def __init__(self, config: AgentConfig, keys: Keys, plane: DataPlane) -> None:
        self._session = Session(
            config.name,
            {name: neighbour.delay_ms for name, neighbour in config.neighbours.items()},
            keys.links,
            plane.features,
            needs_matches=config.dataplane != "memory",
            settle_ms=config.settle_ms,
        )
        if config.starts_empty:
            self._session.start_empty()
        self._config = config
        self._keys = keys
        self._plane = plane
        self._journal = Journal(Path(config.journal)) if config.journal else None
        self._loop = asyncio.get_running_loop()
        self._wake = asyncio.Event()
        self._addresses: dict[str, Any] = {}

    async def run(self, udp: socket.socket) -> None:
        """Serve until cancelled. Raises `SwitchError`, in a group, if the switch goes away."""
        self._family = udp.family
        self._udp, _ = await self._loop.create_datagram_endpoint(lambda: self, sock=udp.dup())
        try:
            with zmq.asyncio.Context() as context, context.socket(zmq.DEALER) as self._control:
                self._connect()
                async with asyncio.TaskGroup() as self._tasks:
                    self._tasks.create_task(self._take_commands())
                    self._tasks.create_task(self._watch_links())
                    if not self._config.starts_empty:
                        self._tasks.create_task(self._knock())
                    for name in self._config.neighbours:
                        self._tasks.create_task(self._resolve(name))
                    log("ready", features=self._plane.features._asdict())
                    await asyncio.sleep(0)
                    await self._drive()
        finally:
            self._udp.close()
            if self._journal:
                self._journal.add_counts(self._now(), self._session.counts)

    def datagram_received(self, data: bytes, addr: Any) -> None:
        self._session.on_datagram(data, self._now())
        self._wake.set()

    def _now(self) -> float:
        return self._loop.time() * 1000

    def _connect(self) -> None:
        control = self._control
        control.linger = 0
        control.ipv6 = "[" in self._config.controller
        control.heartbeat_ivl, control.heartbeat_timeout = _HEARTBEAT_MS, _HEARTBEAT_TIMEOUT_MS
        if self._keys.secret and self._keys.controller:
            self._keys.secure(control)
            # The controller knows an agent by its key, and so must hear from each new connection.
            control.probe_router = control.immediate = 1
        else:
            control.routing_id = b"agent:" + self._config.name.encode()
        try:
            control.connect(self._config.controller)
        except zmq.ZMQError as error:
            raise ConfigError(f"controller: {self._config.controller}: {error.strerror}") from None

    async def _resolve(self, name: str) -> None:
        """An address is taken at once. A name is looked up off the loop, now and then, since it
        may belong to a container that starts later or moves."""
        peer = self._config.neighbours[name]
        query = peer.host, peer.udp_port, self._family, socket.SOCK_DGRAM
        with suppress(OSError, UnicodeError):
            self._addresses[name] = socket.getaddrinfo(*query, flags=socket.AI_NUMERICHOST)[0][4]
            return
        while True:
            with suppress(OSError, UnicodeError):
                self._addresses[name] = (await asyncio.to_thread(socket.getaddrinfo, *query))[0][4]
            await asyncio.sleep(_RETRY_S * (10 if name in self._addresses else 1))

    async def _take_commands(self) -> None:
        while True:
            data = await self._control.recv()
            self._heard = True
            self._after(self._config.emulate_delay_ms, self._on_command, data)

    async def _knock(self) -> None:
        """If no Ping comes, the controller may be sending to an older connection of this agent."""
        while True:
            self._heard = False
            await asyncio.sleep(_KNOCK_S)
            if not self._heard:
                log("no word from the controller", warn=True, controller=self._config.controller)
                self._report(b"")

    def _on_command(self, data: bytes) -> None:
        self._session.on_command(data, self._now())
        self._wake.set()

    async def _watch_links(self) -> None:
        while True:
            neighbour, up = await self._plane.link_change()
            log("link up" if up else "link down", warn=not up, neighbour=neighbour)
            self._session.on_link(neighbour, up)
            self._wake.set()

    async def _drive(self) -> None:
        while True:
            self._wake.clear()
            for action in self._session.poll(self._now()):
                match action:
                    case SendDatagram(name, data) if name in self._addresses:
                        delay_ms = self._config.neighbours[name].delay_ms
                        self._after(delay_ms, self._udp.sendto, data, self._addresses[name])
                    case SendReport(data):
                        if self._journal:
                            self._journal.add_counts(self._now(), self._session.counts)
                        self._after(self._config.emulate_delay_ms, self._report, data)
                    case ApplyRules():
                        self._tasks.create_task(self._apply(action))
                    case ReadRules():
                        self._tasks.create_task(self._read(action))
            deadline = self._session.deadline
            timer = deadline and self._loop.call_at(deadline / 1000, self._wake.set)
            await self._wake.wait()
            if timer:
                timer.cancel()

    def _report(self, data: bytes) -> None:
        """A report that finds the queue full is dropped, which the next Ping brings to light."""
        if not self._control.closed:
            sent = asyncio.ensure_future(self._control.send(data, zmq.NOBLOCK))
            sent.add_done_callback(lambda done: done.cancelled() or done.exception())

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
        self._wake.set()

    async def _read(self, action: ReadRules) -> None:
        rules = await self._plane.read(action.matches)
        log("surveyed", epoch=action.epoch, rules=len(rules))
        self._session.on_read(action.epoch, rules)
        self._wake.set()

    def _after(self, delay_ms: float | None, call: Callable[..., object], *args: object) -> None:
        if delay_ms and self._config.emulate_delay_ms is not None:
            self._loop.call_later(delay_ms / 1000, call, *args)
        else:
            call(*args)


def _bind(config: AgentConfig) -> socket.socket:
    udp = socket.socket(
        socket.AF_INET6 if ":" in config.host else socket.AF_INET, socket.SOCK_DGRAM
    )
    try:
        udp.bind((config.host, config.udp_port))
    except OSError as error:
        udp.close()
        raise ConfigError(f"UDP {config.host}:{config.udp_port}: {error.strerror}") from None
    return udp


async def _serve(config: AgentConfig, keys: Keys, udp: socket.socket) -> None:
    """Serve each connection to the switch as if the agent had just started."""
    while True:
        try:
            async with dataplanes.connect(config) as plane:
                await Daemon(config, keys, plane).run(udp)
        except* (SwitchError, ConfigError) as group:
            cause: BaseException = group
        while isinstance(cause, BaseExceptionGroup):
            cause = cause.exceptions[0]
        if config.starts_empty or isinstance(cause, ConfigError):
            raise ConfigError(str(cause))
        log("no switch", warn=True, reason=cause)
        await asyncio.sleep(_RETRY_S)


async def serve(config: AgentConfig, udp: socket.socket | None, until_eof: bool) -> None:
    """Run until SIGTERM or SIGINT, or the end of standard input. The switch keeps its rules."""
    keys, loop, task = config.load_keys(), asyncio.get_running_loop(), asyncio.current_task()
    assert task
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, task.cancel)
    if until_eof:
        loop.add_reader(sys.stdin, lambda: (loop.remove_reader(sys.stdin), task.cancel()))
    with udp or _bind(config) as bound, suppress(asyncio.CancelledError):
        await _serve(config, keys, bound)
    log("stopped")
