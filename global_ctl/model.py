"""The network, its flows, and the update asked of them. Volumes are integer bits per second."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from operator import itemgetter
from typing import Any, NamedTuple

from global_ctl.paths import Arc as Arc
from global_ctl.paths import Path as Path
from global_ctl.paths import Paths, Tree, subgraph
from protocol.rules import WHOLE, Field, Match

MBPS = 1_000_000
_NAME = itemgetter(0)
_EVERY_PACKET = (Field("eth_src", 0, 0),)
"""An empty match would say that the flow has none."""

Node = tuple[str, int]
"""A switch and a tag: the place of one of a flow's rules."""


def arc_name(arc: Arc) -> str:
    return f"{arc[0]}->{arc[1]}"


def mbps(bps: float) -> str:
    return f"{bps / MBPS:.6f}".rstrip("0").rstrip(".") + " Mbps"


@dataclass(frozen=True, slots=True)
class Link:
    """Full duplex, with `capacity` in each direction."""

    a: str
    b: str
    capacity: int
    delay_ms: float


@dataclass(frozen=True)
class Network:
    """Switches, known by their names, and the links between them."""

    links: tuple[Link, ...]
    controller_at: str | None = None
    """The switch beside the controller; None for the centroid."""
    positions: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """Longitude and latitude, for the switches that have them."""

    @cached_property
    def neighbours(self) -> dict[str, dict[str, float]]:
        """For each switch, the delay to each of its neighbours."""
        out: dict[str, dict[str, float]] = {}
        for link in self.links:
            out.setdefault(link.a, {})[link.b] = link.delay_ms
            out.setdefault(link.b, {})[link.a] = link.delay_ms
        return out

    @cached_property
    def switches(self) -> tuple[str, ...]:
        return tuple(self.neighbours)

    @cached_property
    def capacity(self) -> dict[Arc, int]:
        return {arc: x.capacity for x in self.links for arc in ((x.a, x.b), (x.b, x.a))}

    @cached_property
    def delay(self) -> dict[Arc, float]:
        return {(a, b): ms for a, row in self.neighbours.items() for b, ms in row.items()}

    @cached_property
    def controller(self) -> str:
        """Unless given, the switch that reaches the most others, and its farthest soonest."""
        if self.controller_at is not None:
            return self.controller_at
        best, choice = (0, 0.0), ""
        at_least: dict[str, float] = {}
        for switch in self.switches:
            # One that is too far from a switch already measured cannot win.
            if -best[0] < len(self.switches) or at_least[switch] <= best[1]:
                delays = self.delays_from(switch)
                for other, delay in delays.items():
                    at_least[other] = max(delay, at_least.get(other, 0))
                if (remoteness := (-len(delays), max(delays.values()))) < best:
                    best, choice = remoteness, switch
        return choice

    @cached_property
    def control_delay(self) -> dict[str, float]:
        """The delay between the controller and each switch, by the shortest path.

        A switch with no path to the controller is taken to be managed out of band, and as far
        away as the farthest that has one.
        """
        delays = self.delays_from(self.controller)
        farthest = max(delays.values())
        return {switch: delays.get(switch, farthest) for switch in self.switches}

    def delays_from(self, source: str) -> dict[str, float]:
        """The least delay to each switch that can be reached."""
        return Tree(self.neighbours, source).distance

    def paths(self, usable: Callable[[Arc], object] = bool, *, by_delay: bool = False) -> Paths:
        """Shortest paths, by hops unless `by_delay`, over the usable links that have capacity."""
        capacity = self.capacity
        arcs = subgraph(self.neighbours, lambda x: capacity[x] and usable(x), by_hops=not by_delay)
        return Paths(arcs)


class Route(NamedTuple):
    """A path, or a stretch of one, and the part of a flow that takes it."""

    path: Path
    tags: tuple[int, ...]
    """The tag with which packets arrive at each switch."""
    weight: int
    """Out of `WHOLE`."""
    bps: int

    @property
    def inner_nodes(self) -> Iterable[Node]:
        return zip(self.path[1:-1], self.tags[1:-1], strict=True)


@dataclass(frozen=True, slots=True)
class Flow:
    """Traffic from one switch to another, with its routes before and after an update.

    `old` is empty for a flow being added, and `new` for one being withdrawn.

    The tags of `old` are those in force. Those of `new` are only a suggestion: a planner picks
    its own.
    """

    id: str
    volume: int
    old: tuple[Route, ...]
    new: tuple[Route, ...]
    waypoints: Path = ()
    match: Match = ()
    priority: int = 0
    """Among flows that start at one switch and overlap, the higher takes the packet."""

    @property
    def ends(self) -> tuple[str, str]:
        """Its first switch and its last."""
        path = (self.old or self.new)[0].path
        return path[0], path[-1]

    @property
    def stops(self) -> Path:
        """Its first switch, its waypoints, and its last switch."""
        first, last = self.ends
        return tuple(dict.fromkeys((first, *self.waypoints, last)))

    @property
    def paths(self) -> list[Path]:
        """The old ones and the new, each once."""
        return list(dict.fromkeys(route.path for route in self.old + self.new))

    def with_routes(self, old: tuple[Route, ...], new: tuple[Route, ...]) -> "Flow":
        """As `dataclasses.replace`, in a fifth of the time."""
        return Flow(self.id, self.volume, old, new, self.waypoints, self.match, self.priority)

    def match_at(self, switch: str) -> Match:
        """The fields by which a switch knows the flow."""
        if "in_port" not in map(_NAME, self.match) or switch == self.ends[0]:
            return self.match
        return tuple(field for field in self.match if field.name != "in_port") or _EVERY_PACKET

    @property
    def changes(self) -> bool:
        old, new = self.old, self.new
        if len(old) == 1 == len(new):
            return old[0].path != new[0].path
        return weight_by_path(old) != weight_by_path(new)


@dataclass(frozen=True)
class Scenario:
    """One update: a network, and each flow's paths before and after."""

    name: str
    network: Network
    flows: tuple[Flow, ...]
    sections: Mapping[str, Any] = field(default_factory=dict)
    """The optional sections that single strategies read, by their key in the file."""

    def matches_at(self, switch: str) -> Callable[[str], Match]:
        """From a flow's id to the fields by which the switch knows it."""
        matched = self._matched
        return lambda flow: matched[flow].match_at(switch) if flow in matched else ()

    @cached_property
    def _matched(self) -> dict[str, Flow]:
        return {flow.id: flow for flow in self.flows if flow.match}

    @property
    def start_load(self) -> Mapping[Arc, int]:
        return self._loads[0]

    @property
    def target_load(self) -> Mapping[Arc, int]:
        return self._loads[1]

    @cached_property
    def _loads(self) -> tuple[dict[Arc, int], dict[Arc, int]]:
        """Background flows count at both ends, and are summed once."""
        moving = [flow for flow in self.flows if flow.old != flow.new]
        steady = [route for flow in self.flows if flow.old == flow.new for route in flow.old]
        both = loads(steady, dict.fromkeys(self.network.capacity, 0))
        return (
            loads([route for flow in moving for route in flow.old], both),
            loads([route for flow in moving for route in flow.new], both),
        )


def weight_by_path(routes: Iterable[Route]) -> dict[Path, int]:
    weights: dict[Path, int] = defaultdict(int)
    for route in routes:
        weights[route.path] += route.weight
    return weights


def apportion(total: int, shares: Sequence[float]) -> list[int]:
    """Whole numbers in proportion to `shares` that sum to exactly `total`."""
    whole, passed, given, parts = sum(shares), 0.0, 0, []
    for share in shares[:-1]:
        passed += share
        parts.append(round(total * passed / whole) - given)
        given += parts[-1]
    return [*parts, total - given]


def lane_tags(path: Path, taken: set[Node], first: int = 0, last: int = 0) -> tuple[int, ...]:
    """Tags for a path whose inner rules must be its own: the lowest that none of `taken` has
    there. The rules are added to `taken`."""
    inner, tag = path[1:-1], 0
    while any((switch, tag) in taken for switch in inner):
        tag += 1
    taken.update((switch, tag) for switch in inner)
    return (first, *(tag,) * len(inner), last)


def make_routes(volume: int, shares: Mapping[Path, float]) -> tuple[Route, ...]:
    """Spread a flow over paths. Tags keep apart the paths that meet."""
    if len(shares) <= 1:
        return tuple(Route(path, (0,) * len(path), WHOLE, volume) for path in shares)
    weights = apportion(WHOLE, list(shares.values()))
    taken: set[Node] = set()
    return tuple(
        Route(path, lane_tags(path, taken), weight, bps)
        for path, weight, bps in zip(shares, weights, apportion(volume, weights), strict=True)
        if weight
    )


def loads(routes: Iterable[Route], base: Mapping[Arc, int] | None = None) -> dict[Arc, int]:
    """What the routes put on each link that they use, on top of `base`."""
    load = dict(base or {})
    for path, _, _, bps in routes:
        for arc in pairwise(path):
            load[arc] = load.get(arc, 0) + bps
    return load
