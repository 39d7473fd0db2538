"""From a raw to a topology, with a line for each thing assumed."""

import math
from collections.abc import Hashable, Mapping, Sequence
from itertools import pairwise

from ezsegway.formats.limits import MAX_FLOWS, MAX_LINKS
from ezsegway.networks import links
from ezsegway.networks.quantities import CAPACITY, VOLUME, unused_keys
from ezsegway.networks.raw_graph import Edge, RawGraph
from ezsegway.networks.switches import name_switches, place_switches
from ezsegway.networks.topology import Demand, Topology
from global_ctl.errors import InputError
from global_ctl.model import MBPS, Arc, Network
from global_ctl.names import Switches
from global_ctl.paths import shortest_paths
from global_ctl.phrases import counted, listed, within

# Links of unknown capacity are sized so that the demands fill none beyond this.
_FULLEST = 0.8


def build(
    name: str,
    origin: str,
    raw: RawGraph,
    demand_rows: Sequence[Edge] | None,
    capacity_mbps: float | None,
    delay_ms: float | None,
) -> Topology:
    """`origin` is what errors call the source. `demand_rows` replace the raw's own demands."""
    assumed, names = raw.assumed, name_switches(raw)
    with within(origin):
        if len(raw.edges) > MAX_LINKS:
            raise InputError(f"more than the limit of {MAX_LINKS:,} links")
        places, edges = place_switches(raw, names), links.named_edges(raw, names)
        if not edges:
            raise InputError("has no links")
        delays = links.fill_delays(edges, places, delay_ms, assumed)
        given = CAPACITY.read(edges, assumed)
    shape = Network(links.merge(edges, [0] * len(edges), delays, raw.directed, []))
    _note_parts(shape, names, assumed)
    if demand_rows is None:
        demand_rows = _own_demands(raw, names, origin)
    demands = read_demands(demand_rows, shape, assumed)
    if demands and capacity_mbps is None and set(given) == {None}:
        capacity_mbps = _enough_for(demands, shape)
        assumed.append(f"capacities are chosen so that the demands fill at most {_FULLEST:.0%}")
    capacities = links.fill_capacities(given, capacity_mbps, assumed)
    network = Network(
        links.merge(edges, capacities, delays, raw.directed, assumed),
        positions={name: place for name, place in places.items() if name in shape.neighbours},
    )
    return Topology(name, network, demands, tuple(assumed))


def read_demands(rows: Sequence[Edge], network: Network, assumed: list[str]) -> tuple[Demand, ...]:
    """The demands that need a path and have one. The rows' ends are names of switches."""
    if len(rows) > MAX_FLOWS:
        raise InputError(f"{rows[MAX_FLOWS].place}: more than the limit of {MAX_FLOWS:,} demands")
    switches, demands, idle, stranded = Switches(network.switches), [], 0, []
    part = {switch: n for n, members in enumerate(parts(network)) for switch in members}
    for row, volume in zip(rows, VOLUME.read(rows, assumed), strict=True):
        with within(row.place):
            source, target = switches[str(row.source)], switches[str(row.target)]
            if volume is None:
                raise InputError("the volume is missing")
        if source == target or not round(volume * MBPS):
            idle += 1
        elif part[source] != part[target]:
            stranded.append(f"{source} to {target}")
        else:
            demands.append(Demand(source, target, round(volume * MBPS), row.attributes.get("id")))
    if unused := unused_keys(rows, [VOLUME]):
        assumed.append(f"not used, of what the demands give: {listed(unused)}")
    if idle:
        assumed.append(f"left out: {counted(idle, 'demand')} of 0, or from a switch to itself")
    if stranded:
        assumed.append(f"demands between unconnected parts are left out: {listed(stranded)}")
    return tuple(demands)


def parts(network: Network) -> list[list[str]]:
    """The switches of each connected part, the largest first."""
    found: list[list[str]] = []
    seen: set[str] = set()
    for switch in network.switches:
        if switch not in seen:
            found.append(list(network.delays_from(switch)))
            seen.update(found[-1])
    return sorted(found, key=len, reverse=True)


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
