"""Links on which every frame meets a delay and a capacity: by netem, or else by `Wires`."""

import json
import multiprocessing
import os
import subprocess
from collections.abc import Mapping
from functools import partial
from typing import Any, Protocol

from mininet.link import Link

from deploy.labs import LabError
from deploy.labs.emulation.isolation import check_isolated, raise_priority
from deploy.labs.emulation.network import Emulation, tap_link
from deploy.labs.emulation.rates import Capacity, tick_s
from deploy.labs.emulation.wires import Wires
from global_ctl.model import Arc

_NICE = -15
_FRAME_BYTES = 2048
"""What tc is told that every frame weighs, so that it counts frames."""
_IN_FLIGHT = 100_000
_FASTEST_PER_S = 1e6


class Links(Protocol):
    link_class: Any
    """For `emulate`."""

    def start(
        self, emulation: Emulation, delays: Mapping[Arc, float], capacities: Mapping[Arc, Capacity]
    ) -> None: ...

    def queue_drops(self) -> int:
        """The frames that have met a full queue. Raises `LabError` if the links have failed."""


def make_links() -> Links:
    check_isolated()
    if subprocess.run(
        ["tc", "qdisc", "add", "dev", "lo", "root", "netem"], capture_output=True
    ).returncode:
        return _Carried()
    _tc("qdisc del dev lo root")
    return _Netem()


class _Carried:
    def __init__(self) -> None:
        self._taps: dict[str, int] = {}
        self._wires = Wires()
        self.link_class = tap_link(self._taps)

    def start(
        self, emulation: Emulation, delays: Mapping[Arc, float], capacities: Mapping[Arc, Capacity]
    ) -> None:
        for (a, b), delay_ms in delays.items():
            near, far = (self._taps[emulation.interface(arc)] for arc in ((a, b), (b, a)))
            self._wires.lay(near, far, delay_ms, capacities[a, b])
        carry = partial(self._carry, tick_s(len(emulation.switches)))
        self._carrier = multiprocessing.get_context("fork").Process(target=carry, daemon=True)
        self._carrier.start()

    def queue_drops(self) -> int:
        if not self._carrier.is_alive():
            raise LabError("the process that carries the links' frames stopped")
        return self._wires.queue_drops

    def _carry(self, tick: float) -> None:
        os.setsid()
        raise_priority(_NICE, [os.getpid()])  # A link does not wait for a processor.
        self._wires.carry(tick)


class _Netem:
    link_class = Link

    def start(
        self, emulation: Emulation, delays: Mapping[Arc, float], capacities: Mapping[Arc, Capacity]
    ) -> None:
        commands = []
        for arc, delay_ms in delays.items():
            per_s, burst, queue = capacities[arc]
            add = f"qdisc replace dev {emulation.interface(arc)}"
            bits = round(min(per_s, _FASTEST_PER_S) * _FRAME_BYTES * 8)
            burst, queue = (min(n, _IN_FLIGHT) * _FRAME_BYTES for n in (burst, queue))
            commands += [
                f"{add} root handle 1: stab mpu {_FRAME_BYTES} "
                f"netem delay {delay_ms:.3f}ms limit {_IN_FLIGHT}",
                f"{add} parent 1:1 handle 2: tbf rate {bits}bit burst {burst} limit {queue}",
            ]
        _tc("\n".join(commands))

    def queue_drops(self) -> int:
        qdiscs = json.loads(_tc("qdisc show", "-statistics", "-json"))
        return sum(qdisc["drops"] for qdisc in qdiscs if qdisc["kind"] == "tbf")


def _tc(commands: str, *flags: str) -> str:
    command = ["tc", *flags, "-batch", "-"]
    done = subprocess.run(command, input=commands + "\n", capture_output=True, text=True)
    if done.returncode:
        raise LabError(f"tc could not shape the links: {done.stderr.strip()}")
    return done.stdout
