"""What the controller knows of each agent and its links."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

from global_ctl.model import Arc, Network
from protocol.control import Links, Rates, State
from protocol.rules import Features, Match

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
    neighbours: tuple[str, ...] = ()
    holds_policy: bool = False
    understood: bool = False
    """It has sent a message of this wire version on its latest connection."""
    other_version: str | None = None
    counts: Mapping[str, int] = field(default_factory=dict)
    rates: Rates = field(default_factory=lambda: Rates({}, {}))

    def learn(self, state: State) -> None:
        self.features, self.needs_matches = state.features, state.needs_matches
        self.hosts, self.linger_ms = state.hosts, state.linger_ms
        self.sends_hellos, self.neighbours = state.sends_hellos, state.neighbours
        self.holds_policy = state.policy_entries is not None

    @property
    def absent(self) -> bool:
        return self.missed > MISSED_PINGS

    @property
    def present(self) -> bool:
        """It has answered a reconciliation. Until then an agent is neither present nor absent."""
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
        ).union(arc for a, b in self.unconfigured for arc in ((a, b), (b, a)))

    @property
    def unconfigured(self) -> list[Arc]:
        """The links that were added, each from the end whose agent does not have it yet."""
        return [
            (name, other)
            for name, peer in self.items()
            for other in self._neighbours[name]
            if peer.neighbours and other not in peer.neighbours
        ]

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
