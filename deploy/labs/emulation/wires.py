"""Links without netem: a TAP device at each end, and a loop that carries the frames between."""

import fcntl
import math
import mmap
import os
import select
import selectors
import struct
import subprocess
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from time import monotonic
from typing import NoReturn

from deploy.labs import LabError
from deploy.labs.emulation.isolation import check_isolated
from deploy.labs.emulation.rates import Capacity
from local_agent.dataplanes.openflow.in_band import DESTINATION
from protocol.timers import Timers

_SET_INTERFACE = 0x400454CA
_TAP_WITHOUT_PREFIX = 0x0002 | 0x1000
_QUEUE_PACKETS = 16384
_MAX_FRAME = 2048
_TO_AGENT = DESTINATION.to_bytes(6)


def open_tap(name: str) -> int:
    """Make an interface. The descriptor reads what is sent on it, and writes what it receives."""
    check_isolated()
    try:
        tap = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
        fcntl.ioctl(tap, _SET_INTERFACE, struct.pack("16sH", name.encode(), _TAP_WITHOUT_PREFIX))
    except OSError as error:
        raise LabError(f"the lab needs /dev/net/tun: {error.strerror}") from None
    subprocess.run(["ip", "link", "set", name, "txqueuelen", str(_QUEUE_PACKETS), "up"], check=True)
    shrink_frames(name)
    return tap


def shrink_frames(interface: str) -> None:
    """With any offload on, libpcap makes room for 64 KB frames, and its buffer holds only 32."""
    offloads = [word for name in ("gro", "gso", "tso") for word in (name, "off")]
    subprocess.run(["ethtool", "--offload", interface, *offloads], capture_output=True)


def read_frames(tap: int) -> list[bytes]:
    """All that wait there."""
    frames = []
    with suppress(BlockingIOError):
        while True:
            frames.append(os.read(tap, _MAX_FRAME))
    return frames


@dataclass(slots=True)
class _Wire:
    """One direction of a link."""

    far: int
    delay_s: float
    capacity: Capacity | None
    paid_at: float = 0.0
    """When the bucket will have gained the tokens for every frame taken so far."""
    frames: deque[tuple[float, bytes]] = field(default_factory=deque)
    """Those in flight, each with its arrival."""

    def deliver(self, now: float) -> None:
        while self.frames and self.frames[0][0] <= now:
            with suppress(OSError):  # The link is down.
                os.write(self.far, self.frames.popleft()[1])

    def arrival(self, now: float) -> float | None:
        """When a frame sent now reaches the far end; None if the queue is full."""
        if not self.capacity:
            return now + self.delay_s
        per_s, burst, queue = self.capacity
        paid_at = max(self.paid_at, now - burst / per_s) + 1 / per_s
        if paid_at > now + queue / per_s:
            return None
        self.paid_at = paid_at
        return max(paid_at, now) + self.delay_s


class Wires:
    """Each link keeps its frames in order, so a Removing follows the last old packet."""

    def __init__(self, survives: Callable[[bytes], bool] | None = None) -> None:
        """A frame for which `survives` is false is dropped."""
        self._survives = survives
        self._selector = selectors.EpollSelector()
        # Shared memory, so that `carry` may run in a forked process.
        self._drops = memoryview(mmap.mmap(-1, 8)).cast("Q")

    @property
    def queue_drops(self) -> int:
        return self._drops[0]

    def lay(self, near: int, far: int, delay_ms: float, capacity: Capacity | None = None) -> None:
        """One direction of a link, from one TAP device to another."""
        self._selector.register(near, selectors.EVENT_READ, _Wire(far, delay_ms / 1000, capacity))

    def carry(self, tick_s: float = 0.0) -> NoReturn:
        """With `tick_s`, data arrives at the next multiple of that time, or with an agent's frame
        that follows it."""
        due: Timers[_Wire] = Timers()
        while True:
            # epoll would round the wait up to a millisecond.
            select.select(
                [self._selector], [], [], due.deadline and max(0, due.deadline - monotonic())
            )
            for key, _ in self._selector.select(0):
                for frame in filter(self._survives, read_frames(key.fd)):
                    if (arrival := key.data.arrival(monotonic())) is None:
                        self._drops[0] += 1
                        continue
                    key.data.frames.append((arrival, frame))
                    waits = tick_s and not frame.startswith(_TO_AGENT)
                    due.add(next_tick(arrival, tick_s) if waits else arrival, key.data)
            for wire in due.take_due(monotonic()):
                wire.deliver(monotonic())


def next_tick(time_s: float, tick_s: float) -> float:
    return (math.floor(time_s / tick_s) + 1) * tick_s
