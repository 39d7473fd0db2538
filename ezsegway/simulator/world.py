"""What every simulation has: the clock, the chances, the switches' timing, and waking up."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import partial
from random import Random

from ezsegway.simulator.clock import Clock
from ezsegway.simulator.conditions import Conditions
from ezsegway.simulator.switch import Switch
from global_ctl.drivers.run import CONTROLLER
from global_ctl.model import Network


class World(ABC):
    """Whoever has had an event is polled once at the end of that instant, and at its deadline."""

    def __init__(self, network: Network, conditions: Conditions) -> None:
        self._network = network
        self._conditions = conditions
        self._random = Random(conditions.seed)
        self._clock = Clock()
        names = network.switches
        slow = self._random.sample(names, round(conditions.stragglers * len(names)))
        self._switches = {
            name: Switch(
                conditions.rule_ms,
                conditions.straggler_ms * (name in slow),
                self._jitter,
                partial(self._up_to, conditions.late_ms),
            )
            for name in names
        }
        self.real_network = network
        """With the delays that packets meet."""
        if conditions.queue_ms:
            more = partial(self._up_to, conditions.queue_ms)
            links = tuple(replace(x, delay_ms=x.delay_ms + more()) for x in network.links)
            self.real_network = replace(network, links=links)
        self._woken: dict[str, None] = {CONTROLLER: None}
        self._alarms: dict[str, float] = {}
        self._stream_ends: dict[tuple[str, str], float] = {}

    @abstractmethod
    def _poll_controller(self) -> float | None:
        """Returns its deadline."""

    @abstractmethod
    def _poll_agent(self, name: str) -> float | None:
        """Returns its deadline."""

    def _step(self) -> bool:
        """Run one instant. False if nothing more can happen."""
        if not (self._woken or self._clock.step()):
            return False
        woken, self._woken = self._woken, {}
        for name in woken:
            deadline = self._poll_agent(name) if name else self._poll_controller()
            if deadline is not None and deadline != self._alarms.get(name):
                self._alarms[name] = deadline
                self._clock.at(deadline, self._ring, name, deadline)
        return True

    def _ring(self, name: str, deadline: float) -> None:
        if self._alarms.get(name) == deadline:
            del self._alarms[name]
            self._woken[name] = None

    def _jitter(self) -> float:
        return self._up_to(self._conditions.jitter_ms)

    def _up_to(self, most_ms: float) -> float:
        return most_ms and self._random.uniform(0, most_ms)

    def _datagram_arrival(self, sender: str, receiver: str, in_band: bool = False) -> float | None:
        """None if it is lost. One that is `in_band` crosses the link even if others do not."""
        if self._conditions.loss and self._random.random() < self._conditions.loss:
            return None
        crosses = in_band or not self._conditions.out_of_band
        return (
            self._clock.now + self.real_network.delay[sender, receiver] * crosses + self._jitter()
        )

    def _stream_arrival(self, sender: str, receiver: str) -> float:
        """Each switch has one stream to the controller, which keeps order."""
        arrival = self._clock.now + self._network.control_delay[sender or receiver] + self._jitter()
        arrival = max(arrival, self._stream_ends.get((sender, receiver), 0))
        self._stream_ends[sender, receiver] = arrival
        return arrival
