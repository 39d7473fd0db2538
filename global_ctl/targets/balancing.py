"""Lowering a routing's peak. The best routing of whole flows is NP-hard to find, so this is a
search."""

from itertools import islice, pairwise
from math import exp, inf

from global_ctl.model import Arc
from global_ctl.paths import Cost
from global_ctl.targets.routing import Routing, Subflow

# A link's price is exp(steepness * (fill / peak - 1)). A gentle one spreads the load, and a steep
# one minds only the fullest links.
_STEEPNESSES = (4, 8, 16, 32, 64, 128, 256)
_PASSES = 3
_LEAST_GAIN = 0.01
_MAX_EXPONENT = 200
# Searches times links. A count, not a time, so that one input gives one result.
_EFFORT = 10_000_000


def shed(routing: Routing, goal: float) -> bool:
    """Move flows off the links above `goal`, each once and to a path with room. Such moves can be
    made one after another, so they cannot deadlock. True if the goal is reached."""
    above = (x for x in routing.subflows if x.bps and routing.fill_along(x.path) > goal)
    for subflow in islice(above, _EFFORT // len(routing.load)):
        routing.unroute(subflow)
        routing.route(subflow, routing.with_room(subflow, goal) or subflow.path)
    return routing.peak <= goal


def spread(routing: Routing, goal: float, within_capacity: bool) -> None:
    """Reroute flows by the links' prices, until the peak is at `goal` or stops falling."""
    best, best_peak = routing.paths(), routing.peak
    allowance = 1 + _EFFORT // len(routing.load) // (len(_STEEPNESSES) * _PASSES)
    for steepness in _STEEPNESSES:
        for _ in range(_PASSES):
            if best_peak <= goal or not _reprice(routing, steepness, allowance, within_capacity):
                break
            if routing.peak < best_peak:
                best, best_peak = routing.paths(), routing.peak
    routing.restore(best)


def tidy(routing: Routing, goal: float) -> None:
    """Send flows given, or else the shortest way, where that fills no link beyond `goal`."""
    for _ in range(2):
        for subflow in routing.subflows:
            if subflow.path != subflow.given:
                routing.unroute(subflow)
                routing.route(subflow, routing.with_room(subflow, goal) or subflow.path)


def _reprice(routing: Routing, steepness: int, allowance: int, within_capacity: bool) -> bool:
    """Offer a cheaper path to each flow on a link near the peak. True if any took one."""
    peak, moved = routing.peak, False
    near = peak * (1 - 2 / steepness)
    hot = (x for x in routing.subflows if x.bps and routing.fill_along(x.path) >= near)
    for subflow in islice(hot, allowance):
        routing.unroute(subflow)
        cost, path = _added_price(routing, subflow, steepness, peak, within_capacity), subflow.path
        offer = routing.cheapest(subflow, cost) or path
        if sum(map(cost, pairwise(offer))) < (1 - _LEAST_GAIN) * sum(map(cost, pairwise(path))):
            path, moved = offer, True
        routing.route(subflow, path)
    return moved


def _added_price(
    routing: Routing, subflow: Subflow, steepness: int, peak: float, within_capacity: bool
) -> Cost:
    def cost(arc: Arc) -> float:
        load, scale = routing.load[arc], steepness / peak / (routing.limit[arc] or 1)
        after = (load + subflow.bps) * scale - steepness
        if after > _MAX_EXPONENT or (within_capacity and load + subflow.bps > routing.most(arc)):
            return inf
        return exp(after) - exp(load * scale - steepness)

    return cost
