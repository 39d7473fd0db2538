"""Relays on loopback that hold what they carry for a delay, as a long link does."""

import asyncio
import socket
import threading
from collections.abc import Coroutine
from contextlib import closing, suppress
from functools import partial
from typing import Any, Self

LOOPBACK = "127.0.0.1"
_CHUNK_BYTES = 1 << 18


class Relays:
    """One thread serves them all, from entering until leaving."""

    def __enter__(self) -> Self:
        self._loop = asyncio.new_event_loop()
        self._stopping = asyncio.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._tasks: set[asyncio.Task[None]] = set()
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._loop.call_soon_threadsafe(self._stopping.set)
        self._thread.join()

    def tcp(self, port: int, delay_ms: float) -> int:
        """A port whose connections lead to `port`, with the delay in each direction."""
        listener = socket.create_server((LOOPBACK, 0))
        return self._open(listener, self._accept(listener, port, delay_ms / 1000))

    def udp(self, port: int, delay_ms: float) -> int:
        """A port whose datagrams go on to `port` after the delay."""
        inlet = socket.socket(type=socket.SOCK_DGRAM)
        inlet.bind((LOOPBACK, 0))
        return self._open(inlet, self._forward(inlet, port, delay_ms / 1000))

    def _open(self, bound: socket.socket, relay: Coroutine[Any, Any, None]) -> int:
        bound.setblocking(False)
        self._loop.call_soon_threadsafe(self._spawn, relay)
        return int(bound.getsockname()[1])

    def _spawn(self, work: Coroutine[Any, Any, None]) -> None:
        task = self._loop.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    def _serve(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._stopping.wait())

    async def _accept(self, listener: socket.socket, port: int, delay_s: float) -> None:
        with listener:
            while True:
                near, _ = await self._loop.sock_accept(listener)
                self._spawn(self._join(near, port, delay_s))

    async def _join(self, near: socket.socket, port: int, delay_s: float) -> None:
        """The end of either direction, or a refusal, closes both."""
        with near, closing(socket.socket()) as far, suppress(OSError, ExceptionGroup):
            far.setblocking(False)
            await self._loop.sock_connect(far, (LOOPBACK, port))
            async with asyncio.TaskGroup() as tasks:
                for source, sink in (near, far), (far, near):
                    sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    held: asyncio.Queue[tuple[float, bytes]] = asyncio.Queue()
                    tasks.create_task(self._hold(source, held, delay_s))
                    tasks.create_task(self._release(held, sink))

    async def _hold(
        self, source: socket.socket, held: asyncio.Queue[tuple[float, bytes]], delay_s: float
    ) -> None:
        with suppress(OSError):
            while data := await self._loop.sock_recv(source, _CHUNK_BYTES):
                held.put_nowait((self._loop.time() + delay_s, data))
        held.put_nowait((self._loop.time() + delay_s, b""))

    async def _release(self, held: asyncio.Queue[tuple[float, bytes]], sink: socket.socket) -> None:
        while True:
            due, data = await held.get()
            await asyncio.sleep(due - self._loop.time())
            if not data:
                raise EOFError
            await self._loop.sock_sendall(sink, data)

    async def _forward(self, inlet: socket.socket, port: int, delay_s: float) -> None:
        with inlet:
            while True:
                data = await self._loop.sock_recv(inlet, _CHUNK_BYTES)
                self._loop.call_later(delay_s, partial(_send, inlet, data, port))


def _send(outlet: socket.socket, datagram: bytes, port: int) -> None:
    with suppress(OSError):
        outlet.sendto(datagram, (LOOPBACK, port))
