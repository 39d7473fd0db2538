"""A scenario's volumes and capacities, scaled down together to packets a second."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from global_ctl.model import Arc, Flow, Scenario

_MOST_PER_S = 2000
_MOST_ON_A_LINK = 1000
_MOST_CROSSINGS = 4000
"""Packets a second, summed over all links. More leaves two cores no time for the agents."""
_LEAST_SHARE = 0.25
"""Of the mean rate. No flow sends less, so that a small flow's black hole shows too."""
_HEADROOM = 1.1
"""A split by hash meets its weights only on average, and a full link must catch up on it."""
_CONTROL_PER_S = 40
"""Room for the agents' hellos and datagrams, which are not scaled down."""
_BURST_S, _LEAST_BURST = 0.2, 32
"""A switch that has waited for a processor sends all that came meanwhile at once."""
_QUEUE_S, _LEAST_QUEUE = 0.05, 8
_LEAST_TICK_S, _TICK_PER_SWITCH_S = 0.001, 0.0004


class Capacity(NamedTuple):
    """A token bucket that counts frames, and a drop-tail queue before it."""

    per_s: float
    burst: int
    queue: int


def total_per_s(scenario: Scenario) -> float:
    """The rate for all flows together that one machine can carry."""
    volume, per_s = _volume(scenario.flows), float(_MOST_PER_S)
    for load in (scenario.start_load, scenario.target_load):
        if busiest := max(load.values(), default=0):
            per_bps = min(_MOST_ON_A_LINK / busiest, _MOST_CROSSINGS / sum(load.values()))
            per_s = min(per_s, per_bps * volume)
    return per_s


def tick_s(switches: int) -> float:
    """Data is sent and delivered in batches this far apart. One process plays every switch, and
    each time that it wakes, it polls them all."""
    return max(_LEAST_TICK_S, switches * _TICK_PER_SWITCH_S)


def flow_rates(flows: Sequence[Flow], per_s: float) -> list[float]:
    """Each flow's packets a second: its part of `per_s` by volume, or the least if that is more."""
    volume = _volume(flows) or 1
    return [per_s * max(flow.volume / volume, _LEAST_SHARE / len(flows)) for flow in flows]


def capacities(scenario: Scenario, per_s: float) -> dict[Arc, Capacity]:
    """A link that starts overloaded carries what it starts with, which is all that safety asks."""
    flows = [flow for flow in scenario.flows if flow.old or flow.new]
    per_bps = per_s / (_volume(flows) or 1)
    rates = {
        arc: max(capacity, scenario.start_load[arc]) * per_bps
        for arc, capacity in scenario.network.capacity.items()
    }
    for flow, rate in zip(flows, flow_rates(flows, per_s), strict=True):
        for arc in {arc for route in flow.old + flow.new for arc in pairwise(route.path)}:
            rates[arc] += rate - flow.volume * per_bps
    return {arc: _capacity(rate * _HEADROOM + _CONTROL_PER_S) for arc, rate in rates.items()}


def _capacity(per_s: float) -> Capacity:
    burst, queue = round(per_s * _BURST_S), round(per_s * _QUEUE_S)
    return Capacity(per_s, max(burst, _LEAST_BURST), max(queue, _LEAST_QUEUE))


def _volume(flows: Sequence[Flow]) -> int:
    return sum(flow.volume for flow in flows if flow.old or flow.new)
