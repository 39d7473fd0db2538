"""The dependency graph of segments and links, and its three priorities (ez-Segway, section 4.2).

A link leads to each segment that needs room on it, and a segment to each link that it frees. A
link with room for all that need it holds nothing up, and is left out.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TypeVar

from global_ctl.model import Arc
from global_ctl.plan import Priority, Shift

Vertex = TypeVar("Vertex", bound=Hashable)


def scarce_links(nets: Iterable[Mapping[Arc, int]], residual: Mapping[Arc, int]) -> list[Arc]:
    """The links whose total demand exceeds their free capacity."""
    demand = dict.fromkeys(residual, 0)
    for net in nets:
        for arc, bps in net.items():
            if bps > 0:
                demand[arc] += bps
    return [arc for arc, bps in demand.items() if bps > residual[arc]]


def priorities(segments: Sequence[Shift], residual: Mapping[Arc, int]) -> list[Priority]:
    """A segment is critical if it alone frees enough of a link for another on a cycle with it,
    which does not fit without. Both then have high priority."""
    nets = [segment.net_load() for segment in segments]
    graph: dict[int | Arc, list[int | Arc]] = {arc: [] for arc in scarce_links(nets, residual)}
    for index, net in enumerate(nets):
        graph[index] = [arc for arc, bps in net.items() if bps < 0 and arc in graph]
        for arc, bps in net.items():
            if bps > 0 and arc in graph:
                graph[arc].append(index)
    component = components(graph)
    levels = [Priority.LOW] * len(segments)
    on_cycle: dict[Arc, list[tuple[int, int]]] = defaultdict(list)
    for index, net in enumerate(nets):
        for arc, bps in net.items():
            if bps and component.get(arc) == component[index]:
                levels[index] = Priority.MEDIUM
                on_cycle[arc].append((bps, index))
    for arc, uses in on_cycle.items():
        uses.sort()
        blocked = uses[bisect_right(uses, (residual[arc], len(nets))) :]
        if blocked:
            most_freed, least_short = -uses[0][0], blocked[0][0] - residual[arc]
            critical = [i for bps, i in uses if -bps >= least_short]
            enabled = [i for bps, i in blocked if bps - residual[arc] <= most_freed]
            for index in critical + enabled:
                levels[index] = Priority.HIGH
    return levels


def components(graph: Mapping[Vertex, Sequence[Vertex]]) -> dict[Vertex, Vertex]:
    """For each vertex, one that stands for its strongly connected component (Kosaraju).

    Not networkx: importing it takes longer than planning a whole update.
    """
    finished: list[Vertex] = []
    into: dict[Vertex, list[Vertex]] = defaultdict(list)
    seen: set[Vertex] = set()
    stack = [(vertex, False) for vertex in graph]
    while stack:
        vertex, leaving = stack.pop()
        if leaving:
            finished.append(vertex)
        elif vertex not in seen:
            seen.add(vertex)
            stack.append((vertex, True))
            for onward in graph[vertex]:
                into[onward].append(vertex)
                stack.append((onward, False))
    component: dict[Vertex, Vertex] = {}
    for root in reversed(finished):
        reached = [root]
        while reached:
            if (vertex := reached.pop()) not in component:
                component[vertex] = root
                reached.extend(into[vertex])
    return component
