"""Passing datagrams round a failed link or an absent agent."""

from collections.abc import Callable, Iterable, Mapping
from typing import Protocol

from global_ctl.model import Network
from protocol.codec import encode
from protocol.control import Relay
from protocol.rules import Rule
from protocol.timers import Timers, earliest


class ProxyAgent(Protocol):
    """An agent with no switch, which plays an absent one's part."""

    @property
    def deadline(self) -> float | None: ...

    def on_command(self, data: bytes, now: float) -> None: ...

    def on_datagram(self, data: bytes, now: float, sender: str | None = None) -> None: ...

    def outgoing(self, now: float) -> list[tuple[str | None, bytes]]:
        """Each datagram with its neighbour, and each report with None."""


MakeProxy = Callable[[str, Mapping[str, float], Iterable[Rule]], ProxyAgent]


class Relays:
    """One epoch's datagrams for failed links and absent agents."""

    def __init__(self, network: Network, epoch: int, proxies: Mapping[str, ProxyAgent]) -> None:
        self.proxies = proxies
        self._delay = network.delay
        self._epoch = epoch
        self._held: Timers[tuple[str, str, bytes]] = Timers()

    @property
    def deadline(self) -> float | None:
        return earliest(self._held.deadline, *(each.deadline for each in self.proxies.values()))

    def hold(self, sender: str, receiver: str, data: bytes, now: float) -> None:
        """A datagram waits out its link's delay, since Removing must not pass the last packet."""
        if (sender, receiver) in self._delay:
            self._held.add(now + self._delay[sender, receiver], (sender, receiver, data))

    def poll(self, now: float) -> tuple[list[tuple[str, bytes]], list[tuple[str, bytes]]]:
        """The messages for real agents, and the proxies' reports, each with its switch."""
        out, reports = [], []
        for sender, receiver, data in self._held.take_due(now):
            if receiver in self.proxies:
                self.proxies[receiver].on_datagram(data, now, sender)
            else:
                out.append((receiver, encode(Relay(self._epoch, sender, data))))
        for name, proxy in self.proxies.items():
            for neighbour, data in proxy.outgoing(now):
                if neighbour is None:
                    reports.append((name, data))
                else:
                    self.hold(name, neighbour, data, now)
        return out, reports
