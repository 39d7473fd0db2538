"""The experiment of Incremental Consistent Updates: one load-balancer policy replaces another."""

from collections.abc import Mapping, Sequence
from itertools import product
from random import Random
from typing import Any

import networkx as nx

from ezsegway.formats.scenario import scenario_from_dict
from ezsegway.workloads.networks import fat_tree
from global_ctl.errors import InputError
from global_ctl.model import Scenario

TOPOLOGIES = ("fat-tree", "small-world", "waxman")

_SWITCHES = 24
_HOSTS = 576
_REPLICAS = 12
_REPLICAS_DOWN = 2
_SERVICE = "192.0.2.1"
_TRAFFIC_MBPS = 1000
"""In all, and so also the capacity of each link: the experiment is about rules alone."""

Routes = Mapping[str, Mapping[str, Sequence[Sequence[str]]]]


def load_balancer(topology: str, seed: int = 0, zipf: float = 1.0) -> Scenario:
    """24 switches and 576 hosts. Each host's packets to the service go to a random replica, with
    their destination rewritten; then two replicas go down, and every host is assigned again.

    The host that ranks r-th in volume sends in proportion to 1 / r ** `zipf`.
    """
    random = Random(seed)
    graph, edges = _graph(topology, random)
    hosts = [(f"10.0.{n // 256}.{n % 256}", edges[n % len(edges)]) for n in range(_HOSTS)]
    replicas = [(f"10.1.0.{n}", at) for n, at in enumerate(random.sample(edges, _REPLICAS), 1)]
    shares = [rank**-zipf for rank in random.sample(range(1, _HOSTS + 1), _HOSTS)]
    scale = _TRAFFIC_MBPS / sum(shares)
    ingress = [
        {
            "id": address,
            "switch": switch,
            "match": {"ipv4_src": address, "ipv4_dst": _SERVICE},
            "volume_mbps": int(share * scale * 1e6) / 1e6,
        }
        for (address, switch), share in zip(hosts, shares, strict=True)
    ]
    routes = {
        at: {edge: sorted(nx.all_shortest_paths(graph, edge, at)) for edge in edges}
        for _, at in replicas
    }
    old, new = (
        [rule for host in hosts for rule in _rules(host, random.choice(up), routes, random)]
        for up in (replicas, replicas[_REPLICAS_DOWN:])
    )
    links = [
        {"a": a, "b": b, "capacity_mbps": _TRAFFIC_MBPS, "delay_ms": 1} for a, b in graph.edges
    ]
    return scenario_from_dict(
        {
            "name": f"load-balancer-{topology}-{seed}",
            "network": {"links": links},
            "flows": [],
            "policy": {"ingress": ingress, "old": old, "new": new},
        }
    )


def _graph(topology: str, random: Random) -> tuple["nx.Graph[str]", list[str]]:
    """The network, and the switches that have hosts."""
    if topology == "fat-tree":
        # Four-port switches make a tree of 20; a third edge switch in each pod makes it 24.
        tree = nx.Graph((link.a, link.b) for link in fat_tree(4).links)
        tree.add_edges_from((f"agg{p}-{i}", f"edge{p}-2") for p, i in product(range(4), range(2)))
        return tree, sorted(switch for switch in tree if switch.startswith("edge"))
    if topology not in TOPOLOGIES:
        raise InputError(f"unknown topology {topology!r}; choose from " + ", ".join(TOPOLOGIES))
    while True:
        if topology == "waxman":
            numbered = nx.waxman_graph(_SWITCHES, beta=0.6, alpha=0.25, seed=random)
        else:
            numbered = nx.watts_strogatz_graph(_SWITCHES, 4, 0.3, seed=random)
        if nx.is_connected(numbered):
            graph = nx.Graph((f"s{a}", f"s{b}") for a, b in numbered.edges)
            return graph, sorted(graph)


def _rules(
    host: tuple[str, str], replica: tuple[str, str], routes: Routes, random: Random
) -> list[dict[str, Any]]:
    """An exact match on each switch of a shortest path. The first one rewrites."""
    (source, first), (server, last) = host, replica
    path = random.choice(routes[last][first])
    rules: list[dict[str, Any]] = [
        {"switch": switch, "match": {"ipv4_src": source, "ipv4_dst": server}, "to": to}
        for switch, to in zip(path, [*path[1:], last], strict=True)
    ]
    rules[0]["match"]["ipv4_dst"] = _SERVICE
    rules[0]["rewrite"] = {"ipv4_dst": server}
    return rules
