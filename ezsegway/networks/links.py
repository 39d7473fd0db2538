"""From a raw's edges to one full-duplex link for each pair of switches."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from statistics import median

from ezsegway.networks.quantities import CAPACITY, DELAY, LENGTH, OF_LINKS, unused_keys
from ezsegway.networks.raw_graph import Edge, RawGraph
from ezsegway.networks.speed_labels import with_labelled_speeds
from ezsegway.workloads.networks import FIBRE_KM_PER_MS, Position, great_circle_delay_ms
from global_ctl.model import MBPS, Arc, Link
from global_ctl.phrases import closest, counted, listed

DEFAULT_CAPACITY_MBPS = 1000.0
DEFAULT_DELAY_MS = 1.0
# Two nodes in one town often have the same coordinates.
_LEAST_DERIVED_DELAY_MS = 0.01


def named_edges(raw: RawGraph, names: Mapping[Hashable, str]) -> list[Edge]:
    """The edges between two different switches, with the switches' names for their ends."""
    edges = with_labelled_speeds(raw.edges, raw.assumed)
    ends = [(names[edge.source], names[edge.target]) for edge in edges]
    if loops := [a for a, b in ends if a == b]:
        raw.assumed.append(f"links from a switch to itself are left out: {listed(loops)}")
    if unused := unused_keys(edges, OF_LINKS):
        known = [name for x in OF_LINKS for name in (x.key, x.words[0])]
        hints = {key: closest(key, known, cutoff=0.8) for key in unused}
        told = [f"{key} (did you mean {hint}?)" for key, hint in hints.items() if hint]
        told += [key for key, hint in hints.items() if not hint]
        raw.assumed.append(f"not used, of what the links give: {listed(told)}")
    return [
        Edge(a, b, edge.attributes, edge.place or f"link {a}-{b}")
        for (a, b), edge in zip(ends, edges, strict=True)
        if a != b
    ]


def fill_delays(
    edges: Sequence[Edge], places: Mapping[str, Position], default: float | None, assumed: list[str]
) -> list[float]:
    """As given; else from the link's length; else from its ends' places; else `default`."""
    delays = DELAY.read(edges, assumed)
    lengths = LENGTH.read(edges, assumed) if None in delays else []
    derived = {"their lengths": 0, "their ends' coordinates": 0}
    for n, km in enumerate(lengths):
        a, b = str(edges[n].source), str(edges[n].target)
        if delays[n] is None and (km is not None or (a in places and b in places)):
            ms = great_circle_delay_ms(places[a], places[b]) if km is None else km / FIBRE_KM_PER_MS
            delays[n] = max(_LEAST_DERIVED_DELAY_MS, round(ms, 3))
            derived["their ends' coordinates" if km is None else "their lengths"] += 1
    for origin, number in derived.items():
        if number:
            assumed.append(
                f"the delays of {counted(number, 'link')} come from {origin}, "
                f"at {FIBRE_KM_PER_MS:g} km per ms"
            )
    known = [ms for ms in delays if ms is not None]
    if default is None:
        default = round(median(known), 3) if known else DEFAULT_DELAY_MS
    return _fill(delays, default, DELAY.unit, "delay, length or coordinates", assumed)


def fill_capacities(
    given: Sequence[float | None], default: float | None, assumed: list[str]
) -> list[float]:
    """Failing `default`, the least that another link has: too low a guess overloads nothing."""
    if default is None:
        default = min((mbps for mbps in given if mbps), default=DEFAULT_CAPACITY_MBPS)
    return _fill(given, default, CAPACITY.unit, "capacity", assumed)


def _fill(
    given: Sequence[float | None], default: float, unit: str, what: str, assumed: list[str]
) -> list[float]:
    if missing := given.count(None):
        some = f"{counted(missing, 'link')} with no {what}"
        which = some if missing < len(given) else f"every link, with no {what} to go by"
        assumed.append(f"{default:,.10g} {unit} for {which}")
    return [default if x is None else x for x in given]


def merge(
    edges: Sequence[Edge],
    capacities_mbps: Sequence[float],
    delays: Sequence[float],
    directed: bool,
    assumed: list[str],
) -> tuple[Link, ...]:
    """Parallel edges add up. Of a link's two directions, the lower capacity and longer delay
    hold, so that a safe update here is safe there."""
    pairs: dict[Arc, dict[bool, list[tuple[float, float]]]] = {}
    for edge, capacity, delay in zip(edges, capacities_mbps, delays, strict=True):
        a, b = str(edge.source), str(edge.target)
        back = (b, a) in pairs
        ways = pairs.setdefault((b, a) if back else (a, b), defaultdict(list))
        ways[back and directed].append((capacity, delay))
    links, parallel, uneven = [], [], []
    for (a, b), ways in pairs.items():
        totals = {(sum(c for c, _ in way), max(d for _, d in way)) for way in ways.values()}
        capacity = round(min(c for c, _ in totals) * MBPS)
        links.append(Link(a, b, capacity, max(d for _, d in totals)))
        parallel += [f"{a}-{b}"] * any(len(way) > 1 for way in ways.values())
        uneven += [f"{a}-{b}"] * (len(totals) > 1)
    if two_way := sum(len(ways) > 1 for ways in pairs.values()):
        assumed.append(f"opposite directions are paired up, for {counted(two_way, 'link')}")
    notes = {
        "parallel links are one link, with their total capacity and longest delay": parallel,
        "where a link's directions differ, the lower capacity and longer delay hold": uneven,
    }
    assumed += [f"{note}: {listed(names)}" for note, names in notes.items() if names]
    return tuple(links)
