"""Shortest paths, and paths through a random transit switch."""

import heapq
from collections.abc import Iterable
from random import Random
from typing import NamedTuple

from global_ctl.model import Link, Network, Path

_HOP_MS = 1e-6
"""Added to each link's delay, so that fewer hops win among paths of equal delay."""


class _Tree(NamedTuple):
    delay: dict[str, float]
    parent: dict[str, str]

    def way_to_root(self, switch: str) -> list[str]:
        way = [switch]
        while switch in self.parent:
            switch = self.parent[switch]
            way.append(switch)
        return way


class Router:
    """Routes by delay over the links that have any capacity. Ties are broken at random."""

    def __init__(self, links: Iterable[Link], random: Random) -> None:
        self.network = Network(tuple(link for link in links if link.capacity))
        self._random = random
        self._trees: dict[str, _Tree] = {}
        self._transits: dict[tuple[str, str, float], list[str]] = {}

    def connects(self, source: str, sink: str) -> bool:
        return sink in self._tree(source).delay

    def shortest(self, source: str, sink: str) -> Path:
        """Empty if there is no path."""
        tree = self._tree(sink)
        return tuple(tree.way_to_root(source)) if source in tree.delay else ()

    def through_transit(self, source: str, sink: str, stretch: float) -> Path:
        """The shortest way to a random third switch and on to `sink`, among those that repeat no
        switch and are within `stretch` of the shortest path. If there is none, the shortest."""
        outward, onward = self._tree(source), self._tree(sink)
        transits = self._transits.get((source, sink, stretch))
        if transits is None:
            most, rest = stretch * outward.delay[sink] + _HOP_MS / 2, onward.delay
            transits = [x for x, ms in outward.delay.items() if ms + rest[x] <= most]
            transits.remove(source)
            transits.remove(sink)
            self._transits[source, sink, stretch] = transits
        while transits:
            index = self._random.randrange(len(transits))
            transit = transits[index]
            path = (*outward.way_to_root(transit)[:0:-1], *onward.way_to_root(transit))
            if len(set(path)) == len(path):
                return path
            del transits[index]
        return self.shortest(source, sink)

    def _tree(self, root: str) -> _Tree:
        if root in self._trees:
            return self._trees[root]
        tree = self._trees[root] = _Tree({}, {})
        heap = [(0.0, 0.0, root, root)]
        while heap:
            delay, _, switch, parent = heapq.heappop(heap)
            if switch in tree.delay:
                continue
            tree.delay[switch] = delay
            if switch != root:
                tree.parent[switch] = parent
            for other, ms in self.network.neighbours.get(switch, {}).items():
                if other not in tree.delay:
                    entry = delay + ms + _HOP_MS, self._random.random(), other, switch
                    heapq.heappush(heap, entry)
        return tree
