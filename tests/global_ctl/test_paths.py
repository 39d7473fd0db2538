from itertools import islice, pairwise
from random import Random

import networkx as nx
import pytest

from ezsegway.workloads.networks import fat_tree
from global_ctl.model import Link, Network
from global_ctl.planning.stepwise.ecmp import ecmp


@pytest.mark.parametrize("seed", range(20))
def test_the_shortest_paths_are_those_of_an_exhaustive_search(seed):
    random = Random(seed)
    graph = nx.relabel_nodes(nx.gnm_random_graph(7, 11, seed), str)
    network = Network(tuple(Link(a, b, 1, random.randint(0, 5)) for a, b in graph.edges))
    stops = tuple(random.sample(sorted(graph), random.randint(2, 4)))
    every = [
        tuple(path)
        for path in nx.all_simple_paths(graph, stops[0], stops[-1])
        if tuple(x for x in path if x in stops) == stops
    ]
    found = list(network.paths(by_delay=True).shortest(stops))
    delays = [sum(network.delay[arc] for arc in pairwise(path)) for path in found]
    assert sorted(found) == sorted(every)
    assert delays == sorted(delays)
    fewest = min(map(len, every), default=0)
    assert set(network.paths().equal_cost(stops)) == {x for x in every if len(x) == fewest}


def test_a_link_without_capacity_is_down():
    network = Network((Link("a", "b", 0, 1), Link("a", "c", 1, 1), Link("c", "b", 1, 1)))
    assert list(islice(network.paths().shortest("ab"), 2)) == [("a", "c", "b")]


def test_ecmp_is_even_at_each_switch_and_not_over_the_paths():
    paths = fat_tree(4).paths(lambda arc: "core0-0" not in arc).equal_cost(("edge0-0", "edge1-0"))
    by_core = {path[2]: share for path, share in ecmp(paths).items()}
    assert by_core == {"core0-1": 0.5, "core1-0": 0.25, "core1-1": 0.25}
