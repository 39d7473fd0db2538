"""From a raw graph to a topology, with a line for each thing assumed."""

import math
from collections.abc import Hashable, Mapping, Sequence
from itertools import pairwise

from ezsegway.formats.limits import MAX_LINKS
from ezsegway.networks import links
from ezsegway.networks.demands import make_demands, parts
from ezsegway.networks.hosts import Endpoints
from ezsegway.networks.options import Options
from ezsegway.networks.quantities import CAPACITY, RateUnits
from ezsegway.networks.raw_graph import Edge, RawGraph, RawTraffic
from ezsegway.networks.switches import place_switches
from ezsegway.networks.topology import Demand, Topology
from global_ctl.errors import InputError
from global_ctl.model import MBPS, Arc, Network
from global_ctl.paths import shortest_paths
from global_ctl.phrases import listed, within

# Links of unknown capacity are sized so that the demands fill none beyond this.
_FULLEST = 0.8


def endpoints_of(raw: RawGraph, names: Mapping[Hashable, str]) -> Endpoints:
    return Endpoints(list(names.values()), {host: names.get(at) for host, at in raw.hosts.items()})


def build(
    name: str,
    origin: str,
    raw: RawGraph,
    names: Mapping[Hashable, str],
    traffic: RawTraffic | None,
    options: Options,
) -> Topology:
    """`origin` is what errors call the source. `traffic` replaces the graph's own demands."""
    assumed = raw.assumed
    with within(origin):
        if len(raw.edges) > MAX_LINKS:
            raise InputError(f"more than the limit of {MAX_LINKS:,} links")
        places, edges = place_switches(raw, names), links.named_edges(raw, names)
        if not edges:
            raise InputError("has no links")
        delays = links.fill_delays(edges, places, options.delay_ms, assumed)
        traffic = traffic or RawTraffic(_own_demands(raw, names, origin))
        units = RateUnits(options.unit, traffic.unit, CAPACITY.largest_bare(edges))
        given = CAPACITY.read(edges, assumed, units.of_capacities)
    shape = Network(links.merge(edges, [0] * len(edges), delays, raw.directed, []))
    _note_parts(shape, names, assumed)
    demands = make_demands(traffic.rows, shape, endpoints_of(raw, names), units.of_volumes, assumed)
    default = raw.default_capacity_mbps if options.capacity_mbps is None else options.capacity_mbps
    if demands and default is None and set(given) == {None}:
        default = _enough_for(demands, shape)
        assumed.append(f"capacities are chosen so that the demands fill at most {_FULLEST:.0%}")
    capacities = links.fill_capacities(given, default, assumed)
    controller = names.get(raw.controller)
    network = Network(
        links.merge(edges, capacities, delays, raw.directed, assumed),
        controller if controller in shape.neighbours else None,
        {name: place for name, place in places.items() if name in shape.neighbours},
    )
    return Topology(name, network, demands, tuple(assumed))


def _own_demands(raw: RawGraph, names: Mapping[Hashable, str], origin: str) -> list[Edge]:
    named = ((names[x.source], names[x.target], x.attributes) for x in raw.demands)
    return [Edge(a, b, given, f"{origin}: demand {a} to {b}") for a, b, given in named]


def _note_parts(network: Network, names: Mapping[Hashable, str], assumed: list[str]) -> None:
    if alone := [name for name in names.values() if name not in network.neighbours]:
        assumed.append(f"nodes with no link are left out: {listed(alone)}")
    largest, *others = parts(network)
    if others:
        assumed.append(
            f"the network is in {len(others) + 1} unconnected parts, all kept; apart from the "
            f"largest, of {len(largest)} switches, are {listed(x for p in others for x in p)}"
        )


def _enough_for(demands: Sequence[Demand], network: Network) -> float:
    """The least capacity of 1, 2 or 5 times a power of ten that carries the demands."""
    paths = shortest_paths(network.neighbours, ((x.source, x.target) for x in demands))
    load: dict[Arc, int] = {}
    for demand in demands:
        for arc in pairwise(paths[demand.source, demand.target]):
            load[arc] = load.get(arc, 0) + demand.volume
    needed = max(load.values()) / MBPS / _FULLEST
    power = 10.0 ** math.floor(math.log10(needed))
    return next(step * power for step in (1, 2, 5, 10) if step * power >= needed)
