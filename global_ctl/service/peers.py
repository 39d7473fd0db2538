"""What the controller knows of each agent, and how it passes datagrams round a failure."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from heapq import heappop, heappush
from typing import Protocol

from global_ctl.model import Arc, Network
from protocol.codec import encode
from protocol.control import Links, Relay
from protocol.rules import Features, Rule

MISSED_PINGS = 5
"""An agent that leaves more than this many unanswered is absent."""


@dataclass
class Peer:
    missed: int = 0
    commands: int = 0
    """Sent to it in this epoch."""
    reports: int = 0
    """Had from it in this epoch."""
    links: Links = field(default_factory=Links)
    features: Features | None = None
    needs_matches: bool = False
    counts: Mapping[str, int] = field(default_factory=dict)

    @property
    def absent(self) -> bool:
        return self.missed > MISSED_PINGS

    @property
    def present(self) -> bool:
        """It has answered a survey. Until then an agent is neither present nor absent."""
        return self.features is not None and not self.absent


class Peers(dict[str, Peer]):
    def __init__(self, network: Network) -> None:
        super().__init__({switch: Peer() for switch in network.switches})
        self._neighbours = network.neighbours

    @property
    def absent(self) -> frozenset[str]:
        return frozenset(name for name, peer in self.items() if peer.absent)

    @property
    def down(self) -> frozenset[Arc]:
        return self._arcs(lambda links: links.down)

    @property
    def silent(self) -> frozenset[Arc]:
        absent = self.absent
        return frozenset(x for x in self._arcs(lambda links: links.silent) if absent.isdisjoint(x))

    @property
    def cut_off(self) -> frozenset[str]:
        """The absent switches to which every neighbour that can tell says its link is down."""
        absent, down = self.absent, self.down
        witnesses = {s: [n for n in self._neighbours[s] if n not in absent] for s in absent}
        return frozenset(s for s, ns in witnesses.items() if ns and all((s, n) in down for n in ns))

    def _arcs(self, pick: Callable[[Links], Iterable[str]]) -> frozenset[Arc]:
        return frozenset(
            arc
            for name, peer in self.items()
            for other in pick(peer.links)
            if not peer.absent and other in self._neighbours[name]
            for arc in ((name, other), (other, name))
        )


class StandIn(Protocol):
    """An agent with no switch, which plays an absent one's part."""

    @property
    def deadline(self) -> float | None: ...

    def on_command(self, data: bytes, now: float) -> None: ...

    def on_datagram(self, data: bytes, now: float, sender: str | None = None) -> None: ...

    def outgoing(self, now: float) -> list[tuple[str | None, bytes]]:
        """Each datagram with its neighbour, and each report with None."""


MakeStandIn = Callable[[str, Mapping[str, float], Iterable[Rule]], StandIn]


class Relays:
    """One epoch's datagrams for failed links and absent agents."""

    def __init__(self, network: Network, epoch: int, stand_ins: Mapping[str, StandIn]) -> None:
        self.stand_ins = stand_ins
        self._delay = network.delay
        self._epoch = epoch
        self._held: list[tuple[float, str, str, bytes]] = []

    @property
    def deadline(self) -> float | None:
        times = [each.deadline for each in self.stand_ins.values()]
        times += [self._held[0][0]] if self._held else []
        return min((time for time in times if time is not None), default=None)

    def hold(self, sender: str, receiver: str, data: bytes, now: float) -> None:
        """A datagram waits out its link's delay, since Removing must not pass the last packet."""
        if (sender, receiver) in self._delay:
            heappush(self._held, (now + self._delay[sender, receiver], sender, receiver, data))

    def poll(self, now: float) -> tuple[list[tuple[str, bytes]], list[tuple[str, bytes]]]:
        """The messages for real agents, and the stand-ins' reports, each with its switch."""
        out, reports = [], []
        while self._held and self._held[0][0] <= now:
            _, sender, receiver, data = heappop(self._held)
            if receiver in self.stand_ins:
                self.stand_ins[receiver].on_datagram(data, now, sender)
            else:
                out.append((receiver, encode(Relay(self._epoch, sender, data))))
        for name, stand_in in self.stand_ins.items():
            for neighbour, data in stand_in.outgoing(now):
                if neighbour is None:
                    reports.append((name, data))
                else:
                    self.hold(name, neighbour, data, now)
        return out, reports
