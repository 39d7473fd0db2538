"""Shortest paths, and paths through a random transit switch."""

from collections.abc import Iterable
from random import Random

from global_ctl.model import Link, Network, Path
from global_ctl.paths import HOP_MS, Tree, subgraph


class Router:
    """Routes by delay over the links that have any capacity. Ties are broken at random."""

    def __init__(self, links: Iterable[Link], random: Random) -> None:
        self.network = Network(tuple(link for link in links if link.capacity))
        self._random = random
        self._trees: dict[str, Tree] = {}
        self._graph = subgraph(self.network.neighbours, bool)
        self._transits: dict[tuple[str, str, float], list[str]] = {}

    def connects(self, source: str, sink: str) -> bool:
        return sink in self._tree(source).distance

    def shortest(self, source: str, sink: str) -> Path:
        """Empty if there is no path."""
        return self._tree(sink).path_to(source)[::-1]

    def through_transit(self, source: str, sink: str, stretch: float) -> Path:
        """The shortest way to a random third switch and on to `sink`, among those that repeat no
        switch and are within `stretch` of the shortest path. If there is none, the shortest."""
        outward, onward = self._tree(source), self._tree(sink)
        transits = self._transits.get((source, sink, stretch))
        if transits is None:
            most, rest = stretch * outward.distance[sink] + HOP_MS / 2, onward.distance
            transits = [x for x, ms in outward.distance.items() if ms + rest[x] <= most]
            transits.remove(source)
            transits.remove(sink)
            self._transits[source, sink, stretch] = transits
        while transits:
            index = self._random.randrange(len(transits))
            transit = transits[index]
            path = outward.path_to(transit)[:-1] + onward.path_to(transit)[::-1]
            if len(set(path)) == len(path):
                return path
            del transits[index]
        return self.shortest(source, sink)

    def _tree(self, root: str) -> Tree:
        if root not in self._trees:
            self._trees[root] = Tree(self._graph, root, tie_break=self._random.random)
        return self._trees[root]
