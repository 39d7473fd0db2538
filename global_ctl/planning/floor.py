"""The floor of an update: the time that it would take if no link were short of capacity."""

from itertools import pairwise

from global_ctl.model import Network, Path, Scenario
from global_ctl.planning.segments import shared_blocks


def floor_ms(scenario: Scenario) -> float:
    """The latest end of any piece. A flow with several paths is one piece."""
    network, floor = scenario.network, 0.0
    for flow in scenario.flows:
        if flow.changes:
            olds, news = ([route.path for route in routes] for routes in (flow.old, flow.new))
            if len(olds) == 1 == len(news):
                blocks = shared_blocks(olds[0], news[0])
                cuts = [(x.old_first, x.new_first) for x in blocks if x.is_cut]
                for (i0, j0), (i, j) in pairwise(cuts):
                    old, new = olds[0][i0 : i + 1], news[0][j0 : j + 1]
                    if old != new:
                        floor = max(floor, _end(network, [old], [new]))
            else:
                floor = max(floor, _end(network, olds, news))
    return floor


def _end(network: Network, olds: list[Path], news: list[Path]) -> float:
    head = network.control_delay[(olds or news)[0][0]]
    return max(head, _reach(network, news, olds)) + max(head, _reach(network, olds, news))


def _reach(network: Network, paths: list[Path], others: list[Path]) -> float:
    """The longest way from the head, along `paths`, to a switch whose link `others` do not use,
    and on to the controller."""
    kept = {arc for path in others for arc in pairwise(path)}
    longest = 0.0
    for path in paths:
        along = 0.0
        for arc in pairwise(path):
            if arc not in kept:
                longest = max(longest, along + network.control_delay[arc[0]])
            along += network.delay[arc]
    return longest
