"""The controller's process: the sockets and the clock around one `Controller`."""

import errno
import os
import signal
import socket
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from queue import SimpleQueue

import zmq

from global_ctl.errors import InputError
from global_ctl.service.controller import Controller, Work
from global_ctl.service.metrics import Metrics
from global_ctl.strategies import Prepared
from protocol.keys import endpoint
from protocol.logs import log

_MAX_MESSAGE_BYTES = 256 << 20
_BURST = 1000
"""The most messages taken from one socket before the others, and the clock, have a turn."""

Answer = Callable[[str, bytes], bytes]
"""From an operator's name and request to the reply."""


@dataclass(frozen=True)
class ListenConfig:
    """Where the controller listens, and whom it lets in."""

    secret: bytes
    address: str
    agent_port: int
    agents: Mapping[bytes, str]
    """Names, by CURVE public key."""
    operator_port: int
    operators: Mapping[bytes, str]
    metrics_port: int | None


def _now() -> float:
    return time.monotonic() * 1000


class Daemon(ExitStack):
    def __init__(self, controller: Controller, listen: ListenConfig, answer: Answer) -> None:
        super().__init__()
        self._controller = controller
        self._config = listen
        self._answer = answer
        self._routes: dict[str, bytes] = {}
        self._planned: SimpleQueue[tuple[Work, Prepared | Exception]] = SimpleQueue()
        self._stopping = False

    def serve(self) -> None:
        """Run until SIGTERM or SIGINT. The agents finish the stage that they have."""
        with self:
            self._open()
            poller = zmq.Poller()
            for each in (self._zap, self._agents, self._operators, self._wakeup_reader.fileno()):
                poller.register(each, zmq.POLLIN)
            while not self._stopping:
                self._turn()
                poller.poll(max(0, int(self._controller.deadline - _now()) + 1))
        log("stopped")

    def _open(self) -> None:
        listen = self._config
        self._context = self.enter_context(zmq.Context())
        self._wakeup_reader, self._wakeup_writer = (
            self.enter_context(each) for each in socket.socketpair()
        )
        self._wakeup_reader.setblocking(False)
        for number in (signal.SIGTERM, signal.SIGINT):
            self.callback(signal.signal, number, signal.signal(number, self._stop))
        # Bound before any other socket: with no handler, ZeroMQ would admit every key.
        self._zap = self.enter_context(self._context.socket(zmq.REP))
        self._zap.linger = 0
        self._zap.bind("inproc://zeromq.zap.01")
        self._agents = self._listen(b"agents", listen.address, listen.agent_port)
        self._operators = self._listen(b"operators", listen.address, listen.operator_port)
        self._metrics = Metrics(self._controller)
        if listen.metrics_port is not None:
            self.callback(self._metrics.serve(listen.metrics_port))
        log("ready", agents=endpoint(listen.address, listen.agent_port), pid=os.getpid())

    def _listen(self, domain: bytes, address: str, port: int) -> "zmq.Socket[bytes]":
        router = self.enter_context(self._context.socket(zmq.ROUTER))
        router.linger, router.maxmsgsize, router.ipv6 = 0, _MAX_MESSAGE_BYTES, ":" in address
        router.sndhwm = 100_000
        router.curve_secretkey, router.curve_server = self._config.secret, True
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
        self._stopping = True
        self._wake()

    def _wake(self) -> None:
        with suppress(OSError):
            self._wakeup_writer.send(b"!")

    def _turn(self) -> None:
        controller = self._controller
        with suppress(BlockingIOError):
            self._wakeup_reader.recv(4096)
        for _ in range(_BURST):
            if not self._zap.poll(0):
                break
            self._admit()
        for route, switch, data in self._receive(self._agents):
            # An empty message opens each connection. What an older one still holds is dropped.
            if not data:
                self._routes[switch] = route
            if self._routes.get(switch) == route:
                controller.on_message(switch, data, _now())
        while not self._planned.empty():
            controller.on_planned(*self._planned.get(), _now())
        self._send()
        for route, operator, data in self._receive(self._operators):
            self._operators.send_multipart([route, self._answer(operator, data)])
            self._send()

    def _send(self) -> None:
        for switch, data in self._controller.poll(_now()):
            if switch in self._routes:
                self._agents.send_multipart([self._routes[switch], data])
        if work := self._controller.take_work():
            threading.Thread(target=self._plan, args=(work,), daemon=True).start()

    def _plan(self, work: Work) -> None:
        try:
            self._planned.put((work, work()))
        except Exception as error:
            self._planned.put((work, error))
        self._wake()

    def _admit(self) -> None:
        """Answer ZeroMQ's question about one connection (RFC 27), and name its peer."""
        version, question, domain, address, _, mechanism, *keys = self._zap.recv_multipart()
        known = self._config.agents if domain == b"agents" else self._config.operators
        name = known.get(keys[0]) if mechanism == b"CURVE" else None
        if name is None:
            self._metrics.keys_refused += 1
            log("key refused", warn=True, door=domain.decode(), address=address.decode())
        verdict = (
            [b"400", b"unknown key", b""]
            if name is None
            else [b"200", b"", name.encode().hex().encode()]
        )
        self._zap.send_multipart([version, question, *verdict, b""])

    def _receive(self, router: "zmq.Socket[bytes]") -> list[tuple[bytes, str, bytes]]:
        """Each message's route, the name that its sender's key gives it, and its content."""
        messages: list[tuple[bytes, str, bytes]] = []
        while len(messages) < _BURST and router.poll(0):
            route, *_, body = router.recv_multipart(copy=False)
            name = bytes.fromhex(str(body.get("User-Id"))).decode()
            messages.append((route.bytes, name, body.bytes))
        return messages
