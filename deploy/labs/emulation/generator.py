"""The process that sends and receives a lab's packets, apart from the controller's own."""

import heapq
import selectors
import socket
import struct
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from multiprocessing.connection import Connection
from random import Random

from deploy.labs.emulation import frames
from deploy.labs.emulation.sightings import Outcome, Sightings
from deploy.labs.emulation.traffic import SOL_PACKET, Tally, TrafficPlan
from deploy.labs.emulation.wires import next_tick

_LONGEST_BURST_S = 0.01
_TRICKLE_S = 0.05
"""With the window full, one packet goes this often, in case all the others were lost."""
_WARM_UP_S = 15.0
_LINGER_S = 0.03
_QUIET_S = 1.0
_SPREAD = 4
"""Packets sent to each flow in turn go this many times slower than all flows together."""
_VLAN_VALID = 1 << 4
_AUXDATA = struct.Struct("I12xHH")
"""The status, and the control field and type of a VLAN header."""


class Generator:
    def __init__(self, plan: TrafficPlan) -> None:
        self._streams = plan.streams
        self._in_flight_s = plan.in_flight_s
        self._window, self._tick_s = plan.window, plan.tick_s
        self._sockets = {fd: socket.socket(fileno=fd) for fd in plan.sockets}
        self._selector = selectors.DefaultSelector()
        for each in self._sockets.values():
            self._selector.register(each, selectors.EVENT_READ)
        self._random = Random(0)
        self._stream_of: list[int] = []
        """By packet number."""
        self._hashes: list[int] = []
        self._in_force: set[int] = set()
        """The packets sent while their flow is known to be in force."""
        self._owed: set[int] = set()
        """The packets that must arrive."""
        self._arrivals: Counter[int] = Counter()
        self._sightings = Sightings()
        self._counted_from = 0
        self._unanswered: list[int] = []
        """The packets owed that were sent after the latest to arrive."""
        self._sent_at = self._heard_at = 0.0

    def warm_up(self) -> list[str]:
        """Send, uncounted, until each flow that has a path has arrived. Returns any that don't."""
        silent = {i for i, stream in enumerate(self._streams) if stream.before}
        until = time.monotonic() + _WARM_UP_S
        while silent and time.monotonic() < until:
            self._send_each(silent)
            self._drain(0.1)
            silent -= {self._stream_of[number] for number in self._arrivals}
        self._counted_from = len(self._stream_of)
        self._owed.clear()
        self._unanswered.clear()
        return [self._streams[i].flow for i in sorted(silent)]

    def flow(self, until: Callable[[], bool]) -> None:
        """Send on every flow at its rate, or slower while the window is full."""
        due = [(self._random.random() / s.per_s, i) for i, s in enumerate(self._streams)]
        heapq.heapify(due)
        clock, last = 0.0, time.monotonic()
        while not until():
            self._listen()
            now = time.monotonic()
            # Time in which this process did not run is not made up for with a burst.
            clock, last = clock + min(now - last, _LONGEST_BURST_S + self._tick_s), now
            while due and due[0][0] <= clock:
                if not self._may_send():
                    clock = due[0][0]
                    break
                at, index = due[0]
                stream = self._streams[index]
                heapq.heapreplace(due, (at + 1 / stream.per_s, index))
                self._send(index, in_force=stream.before and stream.after)

    def finish(self, updated: bool) -> Tally:
        last_from = len(self._stream_of)
        if updated:
            self._send_each(i for i, x in enumerate(self._streams) if x.after or x.journeys)
        self._drain(_QUIET_S)
        owed = {number for number in self._owed if number >= self._counted_from}
        lost = owed - self._arrivals.keys()
        copies = [number for number in owed for _ in range(self._arrivals[number] - 1)]
        judged: dict[int, Outcome] = {
            number: self._sightings.judge(number, journeys, updated=number >= last_from)
            for number, index in enumerate(self._stream_of)
            if number >= self._counted_from and (journeys := self._streams[index].journeys)
        }

        def met(outcome: Outcome) -> list[int]:
            return [number for number, found in judged.items() if found is outcome]

        def by_flow(numbers: Iterable[int]) -> Counter[str]:
            return Counter(self._streams[self._stream_of[number]].flow for number in numbers)

        shown = (Outcome.OLD, Outcome.NEW, Outcome.MIXED) if judged else ()
        return Tally(
            by_flow(owed.union(judged)),
            by_flow([*lost.difference(judged), *met(Outcome.LOST)]),
            by_flow([*(x for x in copies if x not in judged), *met(Outcome.DUPLICATED)]),
            {outcome.value: by_flow(met(outcome)) for outcome in shown},
        )

    def _may_send(self) -> bool:
        if self._window is None or len(self._unanswered) < self._window:
            return True
        return time.monotonic() - self._sent_at > _TRICKLE_S

    def _send(self, index: int, *, in_force: bool) -> None:
        stream, number = self._streams[index], len(self._stream_of)
        if stream.journeys:
            frame, in_force = stream.journeys.frame(number), stream.before and stream.after
        else:
            frame = frames.build(stream.match, number, self._random)
        self._stream_of.append(index)
        self._hashes.append(hash(frame))
        if in_force:
            self._in_force.add(number)
        if in_force or stream.always_taken:
            self._owed.add(number)
            self._unanswered.append(number)
        self._sent_at = time.monotonic()
        with suppress(OSError):  # A packet that the link will not take is lost like any other.
            self._sockets[stream.source].send(frame)

    def _send_each(self, indices: Iterable[int]) -> None:
        """A packet on each flow, spread out so that no link meets a burst."""
        gap_s = 1 / sum(stream.per_s for stream in self._streams) if self._streams else 0
        for index in indices:
            while not self._may_send() or time.monotonic() < self._sent_at + _SPREAD * gap_s:
                self._listen()
            self._send(index, in_force=True)

    def _drain(self, quiet_s: float) -> None:
        """Listen until all that is owed has come, or nothing has for `quiet_s`."""
        # First for copies, and for packets that are still in their first switch.
        until = time.monotonic() + self._in_flight_s + _LINGER_S
        while time.monotonic() < until:
            self._listen()
        self._heard_at = time.monotonic()
        while self._owed - self._arrivals.keys() and time.monotonic() - self._heard_at < quiet_s:
            self._listen()

    def _listen(self) -> None:
        now = time.monotonic()
        time.sleep(next_tick(now, self._tick_s) - now)
        for key, _ in self._selector.select(0):
            # Reading ends with an error: nothing more to read, or an interface that went down.
            with suppress(OSError):
                while True:
                    frame, extras, _, _ = self._sockets[key.fd].recvmsg(256, 64)
                    self._take(key.fd, frame, extras)

    def _take(self, fd: int, frame: bytes, extras: list[tuple[int, int, bytes]]) -> None:
        number = frames.number_of(frame)
        if number is None or number >= len(self._stream_of):
            return
        for level, _, data in extras:
            status, control, kind = _AUXDATA.unpack(data) if level == SOL_PACKET else (0, 0, 0)
            if status & _VLAN_VALID:  # The kernel has taken the header out.
                frame = frame[:12] + struct.pack("!HH", kind, control) + frame[12:]
        stream = self._streams[self._stream_of[number]]
        if stream.journeys:
            self._sightings.add(number, fd, frame)
            if fd in stream.other_sinks:
                self._arrive(number)
            return
        self._owed.add(number)  # It has passed its first switch.
        inherited = fd in stream.other_sinks and number not in self._in_force
        if (fd == stream.sink or inherited) and hash(frame) == self._hashes[number]:
            self._arrive(number)

    def _arrive(self, number: int) -> None:
        self._arrivals[number] += 1
        self._heard_at = time.monotonic()
        if self._window and self._unanswered and self._unanswered[0] <= number:
            self._unanswered = [later for later in self._unanswered if later > number]


def main(lab: Connection) -> None:
    generator = Generator(lab.recv())
    lab.send(generator.warm_up())
    generator.flow(until=lab.poll)
    lab.send(generator.finish(updated=lab.recv()))


if __name__ == "__main__":
    main(Connection(int(sys.argv[1])))
