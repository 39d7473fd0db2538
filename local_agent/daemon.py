"""The agent's process: the sockets, the clock and the switch around one `Agent`."""

import asyncio
import signal
import socket
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import zmq
import zmq.asyncio

from local_agent import dataplanes
from local_agent.actions import ApplyRules, SendDatagram, SendReport
from local_agent.agent import Agent
from local_agent.config import AgentConfig
from local_agent.journal import Journal
from protocol.codec import encode
from protocol.messages import Hello


class Daemon(asyncio.DatagramProtocol):
    def __init__(self, config: AgentConfig, plane: dataplanes.DataPlane) -> None:
        delays = {name: neighbour.delay_ms for name, neighbour in config.neighbours.items()}
        self._agent = Agent(config.name, delays, settle_ms=config.settle_ms)
        self._config = config
        self._plane = plane
        self._journal = Journal(Path(config.journal)) if config.journal else None
        self._loop = asyncio.get_running_loop()
        self._wake = asyncio.Event()

    async def run(self, udp: socket.socket | None) -> None:
        config = self._config
        self._udp, _ = await self._loop.create_datagram_endpoint(
            lambda: self, sock=udp, local_addr=None if udp else (config.host, config.udp_port)
        )
        try:
            with zmq.asyncio.Context() as context, context.socket(zmq.DEALER) as self._control:
                self._control.routing_id = b"agent:" + config.name.encode()
                self._control.linger = 0
                self._control.connect(config.controller)
                await self._control.send(encode(Hello()))
                async with asyncio.TaskGroup() as self._tasks:
                    self._tasks.create_task(self._take_commands())
                    await self._drive()
        finally:
            self._udp.close()
            if self._journal:
                self._journal.add_counts(self._agent.counts)

    def datagram_received(self, data: bytes, addr: Any) -> None:
        self._agent.on_datagram(data, self._now())
        self._wake.set()

    def _now(self) -> float:
        return self._loop.time() * 1000

    async def _take_commands(self) -> None:
        while True:
            data = await self._control.recv()
            self._after(self._config.emulate_delay_ms, self._on_command, data)

    def _on_command(self, data: bytes) -> None:
        self._agent.on_command(data, self._now())
        self._wake.set()

    async def _drive(self) -> None:
        while True:
            self._wake.clear()
            for action in self._agent.poll(self._now()):
                match action:
                    case SendDatagram(name, data):
                        peer = self._config.neighbours[name]
                        address = peer.host, peer.udp_port
                        self._after(peer.delay_ms, self._udp.sendto, data, address)
                    case SendReport(data):
                        self._after(self._config.emulate_delay_ms, self._control.send, data)
                    case ApplyRules():
                        self._tasks.create_task(self._apply(action))
            deadline = self._agent.deadline
            timer = deadline and self._loop.call_at(deadline / 1000, self._wake.set)
            await self._wake.wait()
            if timer:
                timer.cancel()

    async def _apply(self, action: ApplyRules) -> None:
        try:
            await self._plane.apply(action.rules, action.matches)
        except dataplanes.SwitchError as error:
            self._agent.on_rejected(action.batch, str(error), self._now())
        else:
            if self._journal:
                self._journal.add_rules(self._now(), action.rules)
            self._agent.on_applied(action.batch, self._now())
        self._wake.set()

    def _after(self, delay_ms: float | None, call: Callable[..., object], *args: object) -> None:
        if delay_ms and self._config.emulate_delay_ms is not None:
            self._loop.call_later(delay_ms / 1000, call, *args)
        else:
            call(*args)


async def serve(config: AgentConfig, udp: socket.socket | None, until_eof: bool) -> None:
    """Run until SIGTERM or SIGINT, or the end of standard input. The switch keeps its rules."""
    task = asyncio.current_task()
    assert task
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, task.cancel)
    if until_eof:
        loop = asyncio.get_running_loop()
        loop.add_reader(sys.stdin, lambda: (loop.remove_reader(sys.stdin), task.cancel()))
    try:
        async with dataplanes.connect(config) as plane:
            await Daemon(config, plane).run(udp)
    except asyncio.CancelledError:
        return
