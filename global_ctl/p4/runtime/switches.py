"""A service's BMv2 switches: the connections and the clock around one `Fabric`."""

import time
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from math import inf
from pathlib import Path
from queue import SimpleQueue
from typing import Self

from global_ctl.model import Network
from global_ctl.p4.fabric import Fabric
from global_ctl.p4.fabric.adapter import Adapter
from global_ctl.p4.runtime.config import P4Config
from global_ctl.p4.runtime.connection import Connection
from global_ctl.p4.runtime.events import Connected, Event, Lost, Outbox
from global_ctl.p4.runtime.pipeline import Pipeline
from protocol.codec import WireError, decode, encode
from protocol.logs import log
from protocol.rules import Rule

_RESEND_MS = 500
"""Beyond the time that a signal and its report are on their way."""


def _now() -> float:
    return time.monotonic() * 1000


class Switches:
    """It takes the messages for the agents, and gives those that agents would send."""

    def __init__(
        self, config: P4Config, folder: Path, network: Network, wake: Callable[[], None], term: int
    ) -> None:
        """`wake` is called, from any thread, when `receive` has more. Raises `InputError`."""
        pipeline = Pipeline(folder / config.json, folder / config.p4info)
        adapters = (
            Adapter(name, network, x.ports, [(h.port, h.match) for h in x.hosts], hellos=True)
            for name, x in config.switches.items()
        )
        farthest = max(network.control_delay.values()) + max(network.delay.values())
        self._fabric = Fabric(network, adapters, _RESEND_MS + 2 * farthest, arp=config.arp)
        self._wake = wake
        self._events: SimpleQueue[tuple[str, Event]] = SimpleQueue()
        self._connections = [
            Connection(switch, folder, pipeline, partial(self._emit, name), term)
            for name, switch in config.switches.items()
        ]
        self._outboxes: dict[str, Outbox] = {}
        self._causes: dict[str, str] = {}
        self._reports: list[tuple[str, bytes]] = []
        self._proxies: dict[str, _Proxy] = {}

    def __enter__(self) -> Self:
        for connection in self._connections:
            connection.start()
        return self

    def __exit__(self, *_: object) -> None:
        for connection in self._connections:
            connection.stop()

    @property
    def deadline(self) -> float:
        deadline = 0 if self._reports else self._fabric.deadline
        return inf if deadline is None else deadline

    def make_proxy(self, switch: str, _: Mapping[str, float], __: Iterable[Rule]) -> "_Proxy":
        self._proxies[switch] = _Proxy(partial(self._fabric.on_command, switch, absent=True))
        return self._proxies[switch]

    def send(self, messages: Iterable[tuple[str, bytes]]) -> None:
        """Take all that one `poll` of the controller gave."""
        now = _now()
        for switch, data in messages:
            try:
                command = decode(data)
            except WireError:
                # The controller is asking whether an agent is of an earlier release.
                continue
            self._fabric.on_command(switch, command, now)
        self._poll()

    def receive(self) -> list[tuple[str, bytes]]:
        for _ in range(self._events.qsize()):
            self._take(*self._events.get())
        self._poll()
        reports, self._reports = self._reports, []
        return reports

    def _emit(self, switch: str, event: Event) -> None:
        self._events.put((switch, event))
        self._wake()

    def _take(self, switch: str, event: Event) -> None:
        adapter = self._fabric.adapters[switch]
        if isinstance(event, Connected):
            log("switch connected", switch=switch, program_loaded=event.loaded)
            self._outboxes[switch], self._causes[switch] = event.outbox, ""
            adapter.on_connected(_now())
        elif isinstance(event, Lost):
            if event.cause != self._causes.get(switch):
                log("switch not connected", warn=True, switch=switch, reason=event.cause)
            self._outboxes.pop(switch, None)
            self._causes[switch] = event.cause
            adapter.on_disconnected(event.cause)
        elif isinstance(event, bytes):
            self._fabric.on_frame(switch, event, _now())
        else:
            adapter.on_tables(event)

    def _poll(self) -> None:
        operations, reports, finished = self._fabric.poll(_now())
        for switch, operation in operations:
            if switch in self._outboxes:
                self._outboxes[switch].put(operation)
        self._reports += [(switch, encode(report)) for switch, report in reports]
        for switch, done in finished:
            self._proxies[switch].reports.append(encode(done))


class _Proxy:
    """The controller's stand-in for an absent switch. The fabric plays its part."""

    def __init__(self, take: Callable[[object, float], None]) -> None:
        self.reports: list[bytes] = []
        self._take = take

    @property
    def deadline(self) -> float | None:
        return 0 if self.reports else None

    def on_command(self, data: bytes, now: float) -> None:
        self._take(decode(data), now)

    def on_datagram(self, data: bytes, now: float, sender: str | None = None) -> None:
        """P4 switches send none."""

    def outgoing(self, now: float) -> list[tuple[str | None, bytes]]:
        reports, self.reports = self.reports, []
        return [(None, report) for report in reports]
