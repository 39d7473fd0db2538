"""The `topology.json` of the p4lang tutorials: a link is [end, end, latency, Mbps]."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

from ezsegway.networks.hosts import detach_hosts
from ezsegway.networks.links import DEFAULT_CAPACITY_MBPS
from ezsegway.networks.quantities import CAPACITY, DELAY
from ezsegway.networks.raw_graph import Edge, RawGraph
from global_ctl.errors import InputError
from global_ctl.phrases import shown, suggestion

_PORT = re.compile(r"-p[0-9]+$")


def is_topology(data: Mapping[str, Any]) -> bool:
    links = data.get("links")
    if "switches" not in data or not isinstance(links, list):
        return False
    return not any(isinstance(link, dict) for link in links)


def from_topology(data: Mapping[str, Any]) -> RawGraph:
    hosts = _names(data, "hosts")
    nodes: dict[Hashable, Mapping[str, Any]] = {x: {} for x in _names(data, "switches") + hosts}
    edges = []
    for n, link in enumerate(data["links"], 1):
        if not isinstance(link, list) or not 2 <= len(link) <= 4:
            raise InputError(f"link {n}: expected two ends, and perhaps a latency and a bandwidth")
        a, b = (str(end) if str(end) in nodes else _PORT.sub("", str(end)) for end in link[:2])
        if unknown := [end for end in (a, b) if end not in nodes]:
            hint = suggestion(unknown[0], map(str, nodes))
            raise InputError(f"link {n}: no switch or host is named {shown(unknown[0])}{hint}")
        given = dict(zip((DELAY.key, CAPACITY.key), link[2:], strict=False))
        edges.append(Edge(a, b, given, f"link {n}"))
    raw = detach_hosts(RawGraph(nodes, edges), set(hosts))
    # A link with no bandwidth is unlimited, so it is no slower than any other.
    limits = filter(None, CAPACITY.read(raw.edges, []))
    raw.default_capacity_mbps = max([DEFAULT_CAPACITY_MBPS, *limits])
    return raw


def _names(data: Mapping[str, Any], key: str) -> list[str]:
    """Older tutorials have a list where newer ones have an object."""
    names = data.get(key, [])
    if not isinstance(names, list | dict) or not all(isinstance(x, str) and x for x in names):
        raise InputError(f"{key}: must be an object or a list of names")
    return list(names)
