"""Choosing the links that fail."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from random import Random

from global_ctl.model import Arc, Link, Network, Path


def fail_links(
    network: Network, paths: Sequence[Path], share: float, random: Random
) -> tuple[list[Link], set[int]]:
    """The links that are left, and the indices of the paths that lost one.

    Links fail in random order, each only if it brings the paths hit nearer to `share`. The
    network is cut in two only if no path could be hit otherwise, as in a tree.
    """
    users: dict[Arc, set[int]] = defaultdict(set)
    for index, path in enumerate(paths):
        for arc in pairwise(path):
            users[arc].add(index)
    carried = {link: users[link.a, link.b] | users[link.b, link.a] for link in network.links}
    wanted = share * len(paths)
    links = random.sample(network.links, len(network.links))
    spare = _redundant(links)
    if len(set().union(*(carried[link] for link in spare))) < wanted:
        # Keep the network whole with its idlest links instead, so that the busy ones may fail.
        spare = _redundant(sorted(links, key=lambda link: len(carried[link])))
    choice = [x for x in spare if carried[x]] or [x for x in links if carried[x]]
    random.shuffle(choice)

    failed: set[Link] = set()
    hit: set[int] = set()
    for link in choice:
        if 0 < len(carried[link] - hit) < 2 * (wanted - len(hit)):
            failed.add(link)
            hit |= carried[link]
    if not failed:
        lightest = min(choice, key=lambda link: len(carried[link]))
        failed, hit = {lightest}, carried[lightest]
    return [link for link in network.links if link not in failed], hit


def _redundant(links: Sequence[Link]) -> list[Link]:
    """The links outside a spanning forest: all may fail together, and cut nothing off."""
    from networkx.utils import UnionFind  # Slow to import, and the other kind needs none of it.

    parts: UnionFind[str] = UnionFind()
    redundant = []
    for link in links:
        if parts[link.a] == parts[link.b]:
            redundant.append(link)
        parts.union(link.a, link.b)
    return redundant
