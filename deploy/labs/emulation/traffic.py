"""Numbered packets on every flow, and what became of them.

A packet is owed to the host at its flow's last switch, byte for byte as it was sent. A flow that is
being added or withdrawn is offered to its first switch throughout, and only the packets seen to
leave that switch are owed: the rest were never admitted. Its packets may also arrive as those of a
flow that it beats, and all are owed if such a flow covers them. Once an update has finished, every
flow that has a new path is owed one more, so an added flow that never starts shows as lost.
"""

import socket
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cache
from multiprocessing import Pipe
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from deploy.labs import LabError
from deploy.labs.emulation.isolation import RCVBUFFORCE, network_of, raise_priority
from deploy.labs.emulation.probes import probes
from deploy.labs.emulation.rates import flow_rates
from global_ctl.drivers.run import Run
from global_ctl.model import Flow
from protocol.rules import Match

if TYPE_CHECKING:
    from deploy.labs.emulation.network import Emulation

PACKETS_PER_S = 4000
SOL_PACKET = 263
_AUXDATA, _STATISTICS, _IGNORE_OUTGOING = 8, 6, 23
_ALL_PROTOCOLS = 3
_NICE = -10
_WINDOW = 128
"""Any switch port can queue so many packets."""
_MARGIN_S = 0.1
"""How long packets flow before an update, once they fill their paths, and after it."""


class Stream(NamedTuple):
    """One flow's packets. `source` and `sink` are the descriptors of its hosts' sockets."""

    flow: str
    match: Match
    per_s: float
    source: int
    sink: int
    before: bool
    """Whether the flow has a path before the update."""
    after: bool
    other_sinks: frozenset[int]
    """Where its packets may arrive while it is not in force."""
    always_taken: bool


class TrafficPlan(NamedTuple):
    streams: list[Stream]
    sockets: list[int]
    in_flight_s: float
    window: int | None


@dataclass(frozen=True)
class Tally:
    """Packets by flow."""

    sent: Counter[str]
    lost: Counter[str]
    duplicated: Counter[str]

    def totals(self) -> dict[str, int]:
        """The keys for `Run.measured`."""
        return {f"packets_{name}": counts.total() for name, counts in vars(self).items()}


class Traffic(ExitStack):
    """Packets flow from entering until `finish`. Enter it with the old rules in place: it first
    waits until every flow that has an old path gets through. Every flow needs a match.

    `per_s` is shared out among the flows by `flow_rates`. `in_flight_s` is the longest that the
    links delay a packet. `window` is the most packets sent beyond the latest that has arrived: it
    spares a slow switch, and must be None where the links' queues are under test. `others` are any
    more flows that may be in force, and send nothing.
    """

    def __init__(
        self,
        emulation: "Emulation",
        flows: Iterable[Flow],
        per_s: float = PACKETS_PER_S,
        in_flight_s: float = 0.0,
        window: int | None = _WINDOW,
        others: Iterable[Flow] = (),
    ) -> None:
        super().__init__()
        self._emulation = emulation
        self._flows = [flow for flow in flows if flow.old or flow.new]
        every = {flow.id: flow for flow in (*others, *self._flows) if flow.old or flow.new}
        self._probes = probes(list(every.values()))
        self._per_s = per_s
        self._in_flight_s = in_flight_s
        self._window = window
        self._sockets: list[socket.socket] = []

    def __enter__(self) -> Self:
        try:
            self._start(self._plan())
            if silent := self._answer():
                raise LabError(
                    "no packet of these flows arrives before the update: " + ", ".join(silent)
                )
        except BaseException:
            self.close()
            raise
        time.sleep(_MARGIN_S + self._in_flight_s)
        return self

    def finish(self, *, updated: bool) -> Tally:
        """Stop, and count. `updated` says that the new paths should now be in force."""
        time.sleep(_MARGIN_S)
        self._generator.send(updated)
        tally: Tally = self._answer()
        for each in self._sockets:
            if any(each.getsockopt(SOL_PACKET, _STATISTICS, 8)[4:]):
                raise LabError("the machine is too busy to count packets: a receiver overflowed")
        return tally

    def _plan(self) -> TrafficPlan:
        emulation, flows = self._emulation, self._flows

        @cache
        def socket_of(switch: str, interface: str) -> int:
            with network_of(emulation.hosts[switch].pid):
                return self._open(interface)

        def sink(flow: Flow) -> int:
            return socket_of(flow.ends[1], emulation.hosts[flow.ends[1]].defaultIntf().name)

        for ingress in {flow.ends[0] for flow in flows if not (flow.old and flow.new)}:
            for neighbour in emulation.ports[ingress]:
                self._open(emulation.interface((neighbour, ingress)))
        streams = []
        for flow, per_s in zip(flows, flow_rates(flows, self._per_s), strict=True):
            if flow.id not in self._probes:
                continue
            match, heirs, always_taken = self._probes[flow.id]
            ends = socket_of(flow.ends[0], emulation.entry(flow)), sink(flow)
            paths = bool(flow.old), bool(flow.new)
            others = frozenset(map(sink, heirs))
            streams.append(Stream(flow.id, match, per_s, *ends, *paths, others, always_taken))
        sockets = [each.fileno() for each in self._sockets]
        return TrafficPlan(streams, sockets, self._in_flight_s, self._window)

    def _open(self, interface: str) -> int:
        """A socket that sends whole frames on the interface, and gets all that it receives."""
        raw = self.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0))
        raw.setsockopt(socket.SOL_SOCKET, RCVBUFFORCE, 32 << 20)
        raw.setsockopt(SOL_PACKET, _AUXDATA, 1)
        raw.setsockopt(SOL_PACKET, _IGNORE_OUTGOING, 1)
        raw.bind((interface, _ALL_PROTOCOLS))
        raw.setblocking(False)
        self._sockets.append(raw)
        return raw.fileno()

    def _start(self, plan: TrafficPlan) -> None:
        self._generator, theirs = Pipe()
        self.callback(self._generator.close)
        with theirs:
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", f"{__package__}.generator", str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno(), *plan.sockets],
                start_new_session=True,
            )
        self.callback(process.wait)
        self.callback(process.kill)
        raise_priority(_NICE, [process.pid])
        self._generator.send(plan)

    def _answer(self) -> Any:
        try:
            return self._generator.recv()
        except (EOFError, OSError):
            raise LabError("the traffic generator stopped") from None


def measure(
    emulation: "Emulation",
    flows: Sequence[Flow],
    update: Callable[[], Run],
    *,
    shell: bool = False,
    per_s: float = PACKETS_PER_S,
    in_flight_s: float = 0.0,
) -> Run:
    """Call `update` under traffic, and add the packet counts to its run. With `shell`, stay in
    Mininet's command line afterwards."""
    with Traffic(emulation, flows, per_s, in_flight_s) as traffic:
        run = update()
        totals = traffic.finish(updated=run.update_ms is not None).totals()
    if shell:
        emulation.shell(totals)
    return replace(run, measured={**run.measured, **totals})
