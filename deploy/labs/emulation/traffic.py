"""Numbered packets on every flow, and what became of them.

A packet is owed to the host at its flow's last switch, byte for byte as it was sent. A flow that is
being added or withdrawn is offered to its first switch throughout, and only the packets seen to
leave that switch are owed: the rest were never admitted. Its packets may also arrive as those of a
flow that it beats, and all are owed if such a flow covers them. Once an update has finished, every
flow that has a new path is owed one more, so an added flow that never starts shows as lost.

A policy's packets are sent for each slice, and watched on every link too. See `sightings`.
"""

import socket
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise
from multiprocessing import Pipe
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from deploy.labs import LabError
from deploy.labs.emulation.isolation import RCVBUFFORCE, network_of, raise_priority
from deploy.labs.emulation.matches import in_port
from deploy.labs.emulation.probes import probes, slice_probe
from deploy.labs.emulation.rates import flow_rates, tick_s
from deploy.labs.emulation.sightings import Journeys, Stop
from global_ctl.drivers.run import Run
from global_ctl.model import Arc, Flow
from global_ctl.strategies.incremental.policies.headers import Pattern
from global_ctl.strategies.incremental.policies.policy import PacketPath
from global_ctl.strategies.incremental.policies.slicing import Slice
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
    journeys: Journeys | None = None
    """For a slice of a policy. `before` and `after` then say whether its packets are delivered, and
    `other_sinks` where."""


class TrafficPlan(NamedTuple):
    streams: list[Stream]
    sockets: list[int]
    in_flight_s: float
    window: int | None
    tick_s: float


@dataclass(frozen=True)
class Tally:
    """Packets by flow."""

    sent: Counter[str]
    lost: Counter[str]
    duplicated: Counter[str]
    by_policy: Mapping[str, Counter[str]] = field(default_factory=dict)
    """Those that were seen to meet the `old` policy, the `new` one, or a `mixed` one."""

    def totals(self) -> dict[str, int]:
        """The keys for `Run.measured`."""
        kinds = {"sent": self.sent, "lost": self.lost, "duplicated": self.duplicated}
        return {f"packets_{x}": counts.total() for x, counts in {**kinds, **self.by_policy}.items()}


class Traffic(ExitStack):
    """Packets flow from entering until `finish`. Enter it with the old rules in place: it first
    waits until every flow that has an old path gets through. Every flow needs a match.

    `per_s` is shared out among the flows by `flow_rates`. `in_flight_s` is the longest that the
    links delay a packet. `window` is the most packets sent beyond the latest that has arrived: it
    spares a slow switch, and must be None where the links' queues are under test. `others` are any
    more flows that may be in force, and send nothing. `slices` send in place of their flows.
    """

    def __init__(
        self,
        emulation: "Emulation",
        flows: Iterable[Flow],
        per_s: float = PACKETS_PER_S,
        in_flight_s: float = 0.0,
        window: int | None = _WINDOW,
        others: Iterable[Flow] = (),
        slices: Sequence[Slice] = (),
    ) -> None:
        super().__init__()
        self._emulation = emulation
        self._flows = [flow for flow in flows if flow.old or flow.new]
        every = {flow.id: flow for flow in (*others, *self._flows) if flow.old or flow.new}
        self._slices = slices
        for flow in (flow for piece in slices for flow in piece.flows):
            every.pop(flow.id, None)
        self._probes = probes(list(every.values()))
        self._per_s = per_s
        self._in_flight_s = in_flight_s
        self._window = window
        self._sockets: dict[str, socket.socket] = {}
        """By interface."""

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
        for each in self._sockets.values():
            if any(each.getsockopt(SOL_PACKET, _STATISTICS, 8)[4:]):
                raise LabError("the machine is too busy to count packets: a receiver overflowed")
        return tally

    def _plan(self) -> TrafficPlan:
        emulation, flows = self._emulation, self._flows
        rates = dict(zip((x.id for x in flows), flow_rates(flows, self._per_s), strict=True))
        streams = []
        for flow in (flow for flow in flows if flow.id in self._probes):
            if not (flow.old and flow.new):
                for neighbour in emulation.ports[flow.ends[0]]:
                    self._link_socket((flow.ends[0], neighbour))
            match, heirs, always_taken = self._probes[flow.id]
            ends = (
                self._host_socket(flow.ends[0], emulation.entry(flow.ends[0], in_port(flow))),
                self._sink(flow.ends[1]),
            )
            paths = bool(flow.old), bool(flow.new)
            others = frozenset(self._sink(heir.ends[1]) for heir in heirs)
            streams.append(
                Stream(flow.id, match, rates[flow.id], *ends, *paths, others, always_taken)
            )
        if self._slices:
            for switch, neighbours in emulation.ports.items():
                self._sink(switch)
                for neighbour in neighbours:
                    self._link_socket((switch, neighbour))
        least = min(rates.values(), default=self._per_s / max(1, len(self._slices)))
        for piece in self._slices:
            streams += self._slice_stream(
                piece, min((rates[x.id] for x in piece.flows), default=least)
            )
        sockets = [each.fileno() for each in self._sockets.values()]
        return TrafficPlan(
            streams, sockets, self._in_flight_s, self._window, tick_s(len(emulation.switches))
        )

    def _slice_stream(self, piece: Slice, per_s: float) -> list[Stream]:
        """Empty if no packet of it is found."""
        if not (match := slice_probe(piece)):
            return []
        both, first = (piece.old, piece.new), piece.old.path[0]
        journeys = Journeys(Pattern.from_match(match), *map(self._stops, both))
        source = self._host_socket(first, self._emulation.entry(first))
        sinks = frozenset(self._sink(each.path[-1]) for each in both if each.delivered)
        delivered = piece.old.delivered, piece.new.delivered
        return [Stream(piece.id, match, per_s, source, source, *delivered, sinks, False, journeys)]

    def _stops(self, way: PacketPath) -> tuple[Stop, ...]:
        places = [(self._link_socket(arc), True) for arc in pairwise(way.path)]
        places += [(self._sink(way.path[-1]), False)] if way.delivered else []
        written = accumulate((rule.rewrite for rule in way.rules), Pattern.overlaid)
        return tuple(Stop(*place, x) for place, x in zip(places, written, strict=False))

    def _sink(self, switch: str) -> int:
        return self._host_socket(switch, self._emulation.hosts[switch].defaultIntf().name)

    def _host_socket(self, switch: str, interface: str) -> int:
        if interface not in self._sockets:
            with network_of(self._emulation.hosts[switch].pid):
                self._open(interface)
        return self._sockets[interface].fileno()

    def _link_socket(self, arc: Arc) -> int:
        """It gets what has crossed the arc."""
        if (interface := self._emulation.interface(arc[::-1])) not in self._sockets:
            self._open(interface)
        return self._sockets[interface].fileno()

    def _open(self, interface: str) -> None:
        """A socket that sends whole frames on the interface, and gets all that it receives."""
        raw = self.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0))
        raw.setsockopt(socket.SOL_SOCKET, RCVBUFFORCE, 32 << 20)
        raw.setsockopt(SOL_PACKET, _AUXDATA, 1)
        raw.setsockopt(SOL_PACKET, _IGNORE_OUTGOING, 1)
        raw.bind((interface, _ALL_PROTOCOLS))
        raw.setblocking(False)
        self._sockets[interface] = raw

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
