"""Hosts, which send and receive through a switch and are no part of the network."""

from collections.abc import Collection, Hashable, Mapping, Sequence

from ezsegway.networks.raw_graph import RawGraph
from global_ctl.errors import InputError
from global_ctl.names import Switches
from global_ctl.phrases import counted, listed


class Endpoints:
    """What a demand may start or end at: any node or host."""

    def __init__(self, nodes: Sequence[str], hosts: Mapping[str, str | None]) -> None:
        self.names = Switches([*nodes, *hosts])
        self.nodes = nodes
        self.hosts = hosts

    def switch(self, name: str) -> str:
        """A host's switch, if it has one; any other name as the network spells it."""
        return self.hosts.get(self.names[name]) or self.names[name]


def detach_hosts(raw: RawGraph, hosts: Collection[Hashable]) -> RawGraph:
    """Move these nodes, and their links, from the graph to its `hosts`."""
    switches: dict[Hashable, list[Hashable]] = {x: [] for x in raw.nodes if x in hosts}
    if not switches:
        return raw
    for a, b, _, _ in raw.edges:
        for host, other in ((a, b), (b, a)):
            if host in switches and other not in switches and other not in switches[host]:
                switches[host].append(other)
    raw.nodes = {node: given for node, given in raw.nodes.items() if node not in switches}
    raw.edges = [x for x in raw.edges if x.source not in switches and x.target not in switches]
    if not raw.edges:
        raise InputError(
            f"has {counted(len(raw.nodes), 'switch')} and {counted(len(switches), 'host')}, and "
            "no link between two switches, so there is no route to update"
        )
    raw.hosts = {str(host): next(iter(found), None) for host, found in switches.items()}
    raw.assumed.append(
        "a host is not a switch, and its traffic starts and ends at its switch: "
        + listed(f"{host} on {switch or 'none'}" for host, switch in raw.hosts.items())
    )
    if several := [host for host, found in switches.items() if len(found) > 1]:
        raw.assumed.append(f"hosts on several switches use only the first: {listed(several)}")
    return raw
