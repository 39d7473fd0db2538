"""Links with delay and loss but no netem: a TAP device at each end, and a thread between."""

import fcntl
import heapq
import os
import selectors
import struct
import subprocess
import threading
import time
from collections import Counter
from contextlib import suppress
from itertools import count
from random import Random

from deploy.labs import LabError
from deploy.labs.emulation.isolation import check_isolated
from global_ctl.p4 import wire

_SET_INTERFACE = 0x400454CA
_TAP_WITHOUT_PREFIX = 0x0002 | 0x1000
_QUEUE_PACKETS = 16384
_MAX_FRAME = 2048


def open_tap(name: str) -> int:
    """Make an interface. The descriptor reads what is sent on it, and writes what it receives."""
    check_isolated()
    try:
        tap = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
        fcntl.ioctl(tap, _SET_INTERFACE, struct.pack("16sH", name.encode(), _TAP_WITHOUT_PREFIX))
    except OSError as error:
        raise LabError(f"the bmv2 lab needs /dev/net/tun: {error.strerror}") from None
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


class Wires:
    """Each link keeps its packets in order, so a Removing follows the last old packet."""

    def __init__(self, loss: float) -> None:
        """`loss` is the share of the control packets to drop."""
        self.counts: Counter[str] = Counter()
        self._loss = loss
        self._random = Random(0)
        self._selector = selectors.DefaultSelector()

    def join(self, one: int, other: int, delay_ms: float) -> None:
        for near, far in ((one, other), (other, one)):
            self._selector.register(near, selectors.EVENT_READ, (far, delay_ms / 1000))

    def start(self) -> None:
        """Carry packets until the process ends."""
        threading.Thread(target=self._carry, daemon=True).start()

    def _carry(self) -> None:
        in_flight: list[tuple[float, int, int, bytes]] = []
        order = count()
        while True:
            wait = in_flight[0][0] - time.monotonic() if in_flight else None
            for key, _ in self._selector.select(wait):
                far, delay = key.data
                for frame in filter(self._survives, read_frames(key.fd)):
                    heapq.heappush(in_flight, (time.monotonic() + delay, next(order), far, frame))
            while in_flight and in_flight[0][0] <= time.monotonic():
                with suppress(OSError):  # The link is down.
                    os.write(*heapq.heappop(in_flight)[2:])

    def _survives(self, frame: bytes) -> bool:
        if not wire.is_control(frame):
            return True
        lost = self._random.random() < self._loss
        self.counts.update(messages=1, datagrams=1, dropped=lost)
        return not lost
