"""A target in which every host reaches every other."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise, product
from typing import NamedTuple

from global_ctl.errors import Refusal
from global_ctl.model import Arc, Flow, Scenario, make_routes
from protocol.rules import Match


class Host(NamedTuple):
    switch: str
    addresses: Mapping[str, Match]
    """What takes the packets for each."""


def between_hosts(start: Scenario, hosts: Sequence[Host], volume: int) -> Scenario:
    """With a flow from each switch that has hosts to each address on another.

    Of the paths with fewest hops, a host's flows take the one least used so far.
    """
    paths, used = start.network.paths(), Counter[Arc]()
    flows = {flow.id: flow for flow in start.flows}
    for first, host in product(dict.fromkeys(host.switch for host in hosts), hosts):
        if first == host.switch or not host.addresses:
            continue
        if not (shortest := paths.equal_cost((first, host.switch))):
            raise Refusal(f"no path leads from {first} to {host.switch}", {"proven": True})
        path = min(shortest, key=lambda path: sum(used[arc] for arc in pairwise(path)))
        used.update(pairwise(path))
        routes = make_routes(volume, {path: 1})
        for address, match in host.addresses.items():
            name = f"{first}>{address}"
            known = flows.get(name) or Flow(name, volume, (), ())
            flows[name] = replace(known, volume=volume, new=routes, match=match)
    return replace(start, flows=tuple(flows.values()))
