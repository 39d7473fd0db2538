"""The agent's connection to the controller."""

import asyncio
from collections.abc import Callable
from contextlib import ExitStack
from typing import Self

import zmq
import zmq.asyncio

from protocol.config_files import ConfigError
from protocol.keys import Keys
from protocol.logs import log

_REDIAL_S = 1.0
_SILENCE_S = 15.0
_HEARTBEAT_MS = 5_000
_HEARTBEAT_TIMEOUT_MS = 20_000
_REFUSALS = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL


class ControllerLink(ExitStack):
    def __init__(self, endpoint: str, keys: Keys) -> None:
        super().__init__()
        self._endpoint, self._keys = endpoint, keys
        self._heard = False

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            context = stack.enter_context(zmq.asyncio.Context())
            self._socket = socket = stack.enter_context(context.socket(zmq.DEALER))
            socket.linger, socket.ipv6 = 0, "[" in self._endpoint
            socket.heartbeat_ivl, socket.heartbeat_timeout = _HEARTBEAT_MS, _HEARTBEAT_TIMEOUT_MS
            if self._keys.secret and self._keys.controller:
                self._keys.secure(socket)
            # The controller knows an agent by its key, and so must hear from each new connection.
            socket.probe_router = socket.immediate = 1
            self._refusals = stack.enter_context(socket.get_monitor_socket(_REFUSALS))
            stack.callback(socket.disable_monitor)
            try:
                socket.connect(self._endpoint)
            except zmq.ZMQError as error:
                raise ConfigError(f"controller: {self._endpoint}: {error.strerror}") from None
            self.push(stack.pop_all())
        return self

    async def serve(self, on_command: Callable[[bytes], None]) -> None:
        """Until cancelled."""
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._announce_if_silent())
            tasks.create_task(self._redial())
            while True:
                data = await self._socket.recv()
                self._heard = True
                on_command(data)

    def send(self, data: bytes) -> None:
        """A report that finds the queue full is dropped, which the next Ping brings to light."""
        if not self._socket.closed:
            sent = asyncio.ensure_future(self._socket.send(data, zmq.NOBLOCK))
            sent.add_done_callback(lambda done: done.cancelled() or done.exception())

    async def _announce_if_silent(self) -> None:
        """If no Ping comes, the controller may be sending to an older connection of this agent."""
        while True:
            self._heard = False
            await asyncio.sleep(_SILENCE_S)
            if not self._heard:
                log("no word from the controller", warn=True, controller=self._endpoint)
                self.send(b"")

    async def _redial(self) -> None:
        """ZeroMQ dials again by itself after any failure but a failed handshake."""
        while True:
            await self._refusals.recv_multipart()
            log("the controller refuses this key", warn=True, controller=self._endpoint)
            self._socket.disconnect(self._endpoint)
            await asyncio.sleep(_REDIAL_S)
            while await self._refusals.poll(0):
                await self._refusals.recv_multipart()
            self._socket.connect(self._endpoint)
