"""Random updates whose capacities are just large enough for one hidden order of moves."""

from collections import Counter
from itertools import pairwise
from random import Random
from string import ascii_lowercase

import networkx as nx

from tests.support import scenario


def links(path):
    return {min(a + b, b + a) for a, b in pairwise(path)}


def hidden_order(seed, switches, flows, parts=1):
    """Each flow moves in `parts` equal parts. The order favours moves that need no more capacity
    than there is already, which leaves few other orders."""
    random = Random(seed)
    graph = nx.connected_watts_strogatz_graph(switches, 4, 0.4, seed=seed)

    def path(ends):
        weights = {frozenset(edge): random.random() ** 3 for edge in graph.edges}
        found = nx.shortest_path(graph, *ends, lambda a, b, _: weights[frozenset((a, b))])
        return "".join(ascii_lowercase[switch] for switch in found)

    made = []
    while len(made) < flows:
        ends = random.sample(range(switches), 2)
        old, new = path(ends), path(ends)
        if set(pairwise(old)).isdisjoint(pairwise(new[::-1])):
            made.append((f"f{len(made)}", parts * random.randint(1, 20), old, new))
    load, target = Counter(), Counter()
    for _, volume, old, new in made:
        load.update(dict.fromkeys(links(old), volume))
        target.update(dict.fromkeys(links(new), volume))
    peak, left = load | target, made * parts
    random.shuffle(left)

    def lack(flow):
        gained = links(flow[3]) - links(flow[2])
        return sum(max(0, load[arc] + flow[1] // parts - peak[arc]) for arc in gained)

    while left:
        _, volume, old, new = flow = min(left, key=lack)
        left.remove(flow)
        load.subtract(dict.fromkeys(links(old), volume // parts))
        load.update(dict.fromkeys(links(new), volume // parts))
        peak |= load
    # With a mirror image of each flow, a link carries the same in both directions.
    mirrored = [(name + "r", volume, old[::-1], new[::-1]) for name, volume, old, new in made]
    return scenario(*made, *mirrored, delay=lambda a, b: random.randint(1, 20), **peak)
