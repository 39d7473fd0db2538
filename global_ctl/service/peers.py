"""What the controller knows of each agent, and how it passes datagrams round a failure."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from heapq import heappop, heappush
from typing import Protocol

from global_ctl.model import Arc, Network
from protocol.codec import encode
from protocol.control import Links, Relay, State
from protocol.rules import Features, Match, Rule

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
    hosts: tuple[Match, ...] = ()
    linger_ms: float = 0.0
    sends_hellos: bool = True
    understood: bool = False
    """It has sent a message of this wire version on its latest connection."""
    other_version: str | None = None
    counts: Mapping[str, int] = field(default_factory=dict)

    def learn(self, state: State) -> None:
        self.features, self.needs_matches = state.features, state.needs_matches
        self.hosts, self.linger_ms = state.hosts, state.linger_ms
        self.sends_hellos = state.sends_hellos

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
        self._suspects: dict[Arc, set[str]] = {}
        """The links that seem silent, each with the ends whose agents have yet to show that they
        are alive. An agent that has stopped makes its links seem silent too."""

    @property
    def absent(self) -> frozenset[str]:
        return frozenset(name for name, peer in self.items() if peer.absent)

    @property
    def down(self) -> frozenset[Arc]:
        return self._arcs(lambda links: links.down).union(self.miswired)

    @property
    def miswired(self) -> dict[Arc, str]:
        return {
            arc: f"is miswired: the port of {name} toward {expected} leads to {found}"
            for name, peer in self.items()
            for expected, found in peer.links.miswired.items()
            if not peer.absent and expected in self._neighbours[name]
            for arc in ((name, expected), (expected, name))
        }

    @property
    def unproven(self) -> frozenset[Arc]:
        return frozenset(
            (name, other)
            for name, peer in self.items()
            for other in peer.links.unproven
            if other in self._neighbours[name] and self[other].sends_hellos
        )

    @property
    def linger_ms(self) -> float:
        return max(peer.linger_ms for peer in self.values())

    @property
    def silent(self) -> frozenset[Arc]:
        absent = self.absent
        suspects = self._suspects.items()
        return frozenset(arc for arc, awaited in suspects if not awaited and absent.isdisjoint(arc))

    def is_awaited(self, switch: str) -> bool:
        return any(switch in awaited for awaited in self._suspects.values())

    def take_links(self, switch: str, links: Links) -> set[str]:
        """Take an agent's word on its links. Returns the agents to ask for theirs."""
        self[switch].links, asked = links, set()
        for other in self._neighbours[switch]:
            theirs = self[other].links
            unheard = other in links.unheard and switch in theirs.unheard
            for arc in ((switch, other), (other, switch)):
                if not (unheard or other in links.silent or switch in theirs.silent):
                    self._suspects.pop(arc, None)
                elif arc in self._suspects:
                    self._suspects[arc].discard(switch)
                else:
                    self._suspects[arc] = {other}
                    asked.add(other)
        return asked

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
