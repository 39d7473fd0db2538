"""The agent's connections to the controller and its standbys."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Self

import zmq
import zmq.asyncio

from local_agent.runtime.fence import Fence
from protocol.config_files import ConfigError
from protocol.logs import log
from protocol.security.keys import Keys

_REDIAL_S = 1.0
_SILENCE_S = 15.0
_HEARTBEAT_MS = 5_000
_HEARTBEAT_TIMEOUT_MS = 20_000
_REFUSALS = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL


class ControllerLink(ExitStack):
    def __init__(self, endpoints: Sequence[str], keys: Keys) -> None:
        super().__init__()
        self._endpoints, self._keys = endpoints, keys
        self._fence = Fence()
        self._fenced_term: int | None = None
        self._heard = False

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            context = stack.enter_context(zmq.asyncio.Context())
            self._dealers = [_Dealer(stack, context, x, self._keys) for x in self._endpoints]
            self.push(stack.pop_all())
        return self

    async def serve(self, on_command: Callable[[bytes], None]) -> None:
        """Until cancelled."""

        def on_message(index: int, frames: list[bytes]) -> None:
            if len(self._dealers) == 1 or self._admit(index, int.from_bytes(b"".join(frames[:-1]))):
                self._heard = True
                on_command(frames[-1])

        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._announce_if_silent())
            for index, dealer in enumerate(self._dealers):
                tasks.create_task(dealer.receive(partial(on_message, index)))
                tasks.create_task(dealer.redial())

    def send(self, data: bytes) -> None:
        self._dealers[self._fence.leader].send(data)

    def _admit(self, index: int, term: int) -> bool:
        earlier = self._fence.term
        admitted = self._fence.admit(index, term)
        if self._fence.term != earlier:
            log("following", controller=self._endpoints[index], term=term)
        elif not admitted and term != self._fenced_term:
            self._fenced_term = term
            log("deposed controller ignored", warn=True, controller=self._endpoints[index])
        return admitted

    async def _announce_if_silent(self) -> None:
        """If no Ping comes, the controller may be sending to an older connection of this agent."""
        while True:
            self._heard = False
            await asyncio.sleep(_SILENCE_S)
            if not self._heard:
                log("no word from the controller", warn=True, controller=" ".join(self._endpoints))
                for dealer in self._dealers:
                    dealer.send(b"")


class _Dealer:
    """The connection to one controller."""

    def __init__(
        self, stack: ExitStack, context: zmq.asyncio.Context, endpoint: str, keys: Keys
    ) -> None:
        self._endpoint = endpoint
        self._socket = socket = stack.enter_context(context.socket(zmq.DEALER))
        socket.linger, socket.ipv6 = 0, "[" in endpoint
        socket.heartbeat_ivl, socket.heartbeat_timeout = _HEARTBEAT_MS, _HEARTBEAT_TIMEOUT_MS
        if keys.secret and keys.controller:
            keys.secure(socket)
        # The controller knows an agent by its key, and so must hear from each new connection.
        socket.probe_router = socket.immediate = 1
        self._refusals = stack.enter_context(socket.get_monitor_socket(_REFUSALS))
        stack.callback(socket.disable_monitor)
        try:
            socket.connect(endpoint)
        except zmq.ZMQError as error:
            raise ConfigError(f"controller: {endpoint}: {error.strerror}") from None

    async def receive(self, on_message: Callable[[list[bytes]], None]) -> None:
        while True:
            on_message(await self._socket.recv_multipart())

    def send(self, data: bytes) -> None:
        """A report that finds the queue full is dropped, which the next Ping brings to light."""
        if not self._socket.closed:
            sent = asyncio.ensure_future(self._socket.send(data, zmq.NOBLOCK))
            sent.add_done_callback(lambda done: done.cancelled() or done.exception())

    async def redial(self) -> None:
        """ZeroMQ dials again by itself after any failure but a failed handshake."""
        while True:
            await self._refusals.recv_multipart()
            log("the controller refuses this key", warn=True, controller=self._endpoint)
            self._socket.disconnect(self._endpoint)
            await asyncio.sleep(_REDIAL_S)
            while await self._refusals.poll(0):
                await self._refusals.recv_multipart()
            self._socket.connect(self._endpoint)
