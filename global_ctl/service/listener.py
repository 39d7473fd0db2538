"""A controller's sockets, which stay open whether it leads or stands by."""

import errno
import os
import signal
import socket
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from typing import Self

import msgspec
import zmq

from global_ctl.errors import InputError
from global_ctl.service.membership import Membership
from global_ctl.service.metrics import Metrics
from protocol.logs import log
from protocol.security.keys import endpoint

_MAX_MESSAGE_BYTES = 256 << 20
_LOOPBACK = "127.0.0.1"
_BURST = 1000
"""The most messages taken from one socket before the others, and the clock, have a turn."""

Answer = Callable[[str, bytes], bytes]
"""From an operator's name and request to the reply."""


class _Numbered(msgspec.Struct):
    serial: int | None = None


def decline(request: bytes, **why: object) -> bytes:
    """The reply to a request that is not even read."""
    serial = None
    with suppress(msgspec.DecodeError, UnicodeError, RecursionError):
        serial = msgspec.json.decode(request, type=_Numbered).serial
    return msgspec.json.encode({"serial": serial, **why})


class Listener(ExitStack):
    def __init__(self, secret: bytes, membership: Membership) -> None:
        super().__init__()
        self.stopping = False
        """SIGTERM or SIGINT has come."""
        self.metrics = Metrics()
        self._secret, self._membership = secret, membership
        self._routes: dict[bytes, bytes] = {}
        """The latest connection of each agent's key."""

    def __enter__(self) -> Self:
        try:
            self._open()
        except BaseException:
            self.close()
            raise
        return self

    def wait(self, timeout_ms: float) -> None:
        """Until a message comes, or `wake` is called."""
        if not self.stopping:
            self._poller.poll(max(0, int(timeout_ms) + 1))
        with suppress(BlockingIOError):
            self._wakeup_reader.recv(4096)
        for _ in range(_BURST):
            if not self._zap.poll(0):
                break
            self._admit()

    def wake(self) -> None:
        """From any thread."""
        with suppress(OSError):
            self._wakeup_writer.send(b"!")

    def from_agents(self) -> list[tuple[str, bytes]]:
        messages = []
        for route, key, data in self._receive(self._agents):
            # An empty message opens each connection. What an older one still holds is dropped.
            if not data:
                self._routes[key] = route
            if self._routes.get(key) == route and key in self._membership.agents:
                messages.append((self._membership.agents[key], data))
        return messages

    def to_agent(self, switch: str, frames: list[bytes]) -> None:
        if route := self._routes.get(self._membership.agent_keys.get(switch, b"")):
            self._agents.send_multipart([route, *frames])

    def answer_operators(self, answer: Answer) -> Iterator[None]:
        """Each step answers one request."""
        for route, key, data in self._receive(self._operators):
            # A connection outlives the revocation of its key.
            name = self._membership.operators.get(key)
            reply = decline(data, revoked=True) if name is None else answer(name, data)
            self._operators.send_multipart([route, reply])
            yield

    def _open(self) -> None:
        config = self._membership.config
        self._context = self.enter_context(zmq.Context())
        self._wakeup_reader, self._wakeup_writer = (
            self.enter_context(each) for each in socket.socketpair()
        )
        self._wakeup_reader.setblocking(False)
        self._wakeup_writer.setblocking(False)
        for number in (signal.SIGTERM, signal.SIGINT):
            self.callback(signal.signal, number, signal.signal(number, self._stop))
        # Bound before any other socket: with no handler, ZeroMQ would admit every key.
        self._zap = self.enter_context(self._context.socket(zmq.REP))
        self._zap.linger = 0
        self._zap.bind("inproc://zeromq.zap.01")
        self._agents = self._listen(b"agents", config.listen, config.agent_port)
        self._operators = self._listen(b"operators", config.listen, config.operator_port)
        self._poller = zmq.Poller()
        for each in (self._zap, self._agents, self._operators, self._wakeup_reader.fileno()):
            self._poller.register(each, zmq.POLLIN)
        if config.metrics_port is not None:
            self.callback(
                self.metrics.serve(config.metrics_listen or _LOOPBACK, config.metrics_port)
            )
        log("ready", agents=endpoint(config.listen, config.agent_port), pid=os.getpid())

    def _listen(self, domain: bytes, address: str, port: int) -> "zmq.Socket[bytes]":
        router = self.enter_context(self._context.socket(zmq.ROUTER))
        router.linger, router.maxmsgsize, router.ipv6 = 0, _MAX_MESSAGE_BYTES, ":" in address
        router.sndhwm = 100_000
        router.curve_secretkey, router.curve_server = self._secret, True
        router.zap_domain = domain
        try:
            router.bind(endpoint(address, port))
        except zmq.ZMQError as error:
            cause = (
                "not an address here"
                if error.errno == errno.ENODEV
                else os.strerror(error.errno or 0)
            )
            raise InputError(f"cannot listen on {address}:{port}: {cause}") from None
        return router

    def _stop(self, *_: object) -> None:
        self.stopping = True
        self.wake()

    def _admit(self) -> None:
        """Answer ZeroMQ's question about one connection (RFC 27), and mark it with its key."""
        version, question, domain, address, _, mechanism, *keys = self._zap.recv_multipart()
        known = self._membership.agents if domain == b"agents" else self._membership.operators
        if mechanism == b"CURVE" and keys[0] in known:
            verdict = [b"200", b"", keys[0].hex().encode()]
        else:
            verdict = [b"400", b"unknown key", b""]
            self.metrics.keys_refused += 1
            log("key refused", warn=True, door=domain.decode(), address=address.decode())
        self._zap.send_multipart([version, question, *verdict, b""])

    def _receive(self, router: "zmq.Socket[bytes]") -> Iterator[tuple[bytes, bytes, bytes]]:
        """Each message's route, its sender's key, and its content."""
        for _ in range(_BURST):
            if not router.poll(0):
                return
            route, *_frames, body = router.recv_multipart(copy=False)
            yield route.bytes, bytes.fromhex(str(body.get("User-Id"))), body.bytes
