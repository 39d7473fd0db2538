"""The built-in networks: two WANs whose delays come from their sites' places, and fat-trees."""

import re
from collections.abc import Mapping, Sequence
from itertools import product
from math import asin, cos, radians, sin, sqrt

from global_ctl.errors import InputError
from global_ctl.model import MBPS, Link, Network

Position = tuple[float, float]
"""Longitude and latitude, in degrees."""

NAMES = ("b4", "internet2", "fat-tree:K")

_EARTH_RADIUS_KM = 6371.0
FIBRE_KM_PER_MS = 200.0
_WAN_CAPACITY = 1000 * MBPS
_FAT_TREE_CAPACITY = 10_000 * MBPS
_FAT_TREE_DELAY_MS = 0.01
_MAX_PORTS = 64
_FAT_TREE_SWITCH = re.compile(r"(core|agg|edge)\d+-\d+")

# B4's map gives twelve sites and nineteen links, but names no town. Each site here is a Google
# location in the right region.
_B4_SITES = {
    "Changhua": (120.43, 24.14),
    "HongKong": (114.27, 22.29),
    "TheDalles": (-121.20, 45.63),
    "MountainView": (-122.08, 37.42),
    "CouncilBluffs": (-95.86, 41.22),
    "Pryor": (-95.33, 36.24),
    "Lenoir": (-81.55, 35.90),
    "Douglas": (-84.58, 33.75),
    "Dublin": (-6.45, 53.31),
    "StGhislain": (3.86, 50.47),
    "Eemshaven": (6.86, 53.43),
    "Hamina": (27.12, 60.54),
}
_B4_LINKS = {
    "Changhua": ["HongKong", "TheDalles"],
    "HongKong": ["MountainView"],
    "TheDalles": ["CouncilBluffs", "Pryor"],
    "MountainView": ["CouncilBluffs", "Pryor"],
    "CouncilBluffs": ["Lenoir", "Douglas"],
    "Pryor": ["Lenoir", "Douglas"],
    "Lenoir": ["Douglas", "Eemshaven"],
    "Douglas": ["StGhislain"],
    "Dublin": ["StGhislain", "Eemshaven"],
    "StGhislain": ["Eemshaven", "Hamina"],
    "Eemshaven": ["Hamina"],
}

# Sixteen cities of the Internet2 backbone, joined along its long-haul routes.
_INTERNET2_SITES = {
    "Seattle": (-122.33, 47.61),
    "Sunnyvale": (-122.04, 37.37),
    "LosAngeles": (-118.24, 34.05),
    "SaltLakeCity": (-111.89, 40.76),
    "Denver": (-104.99, 39.74),
    "ElPaso": (-106.49, 31.76),
    "KansasCity": (-94.58, 39.10),
    "Dallas": (-96.80, 32.78),
    "Houston": (-95.37, 29.76),
    "Chicago": (-87.63, 41.88),
    "Indianapolis": (-86.16, 39.77),
    "Atlanta": (-84.39, 33.75),
    "Jacksonville": (-81.66, 30.33),
    "Cleveland": (-81.69, 41.50),
    "Washington": (-77.04, 38.91),
    "NewYork": (-74.01, 40.71),
}
_INTERNET2_LINKS = {
    "Seattle": ["Sunnyvale", "SaltLakeCity", "Chicago"],
    "Sunnyvale": ["LosAngeles", "SaltLakeCity"],
    "LosAngeles": ["SaltLakeCity", "ElPaso"],
    "Denver": ["SaltLakeCity", "ElPaso", "KansasCity"],
    "Houston": ["ElPaso", "Dallas", "Atlanta", "Jacksonville"],
    "KansasCity": ["Dallas", "Chicago"],
    "Chicago": ["Indianapolis", "Cleveland"],
    "Atlanta": ["Indianapolis", "Jacksonville", "Washington"],
    "Cleveland": ["Washington", "NewYork"],
    "Washington": ["NewYork"],
}


def great_circle_delay_ms(a: Position, b: Position) -> float:
    """The time that light takes in a fibre laid by the shortest way between two places."""
    lon_a, lat_a, lon_b, lat_b = map(radians, (*a, *b))
    haversine = (
        sin((lat_b - lat_a) / 2) ** 2 + cos(lat_a) * cos(lat_b) * sin((lon_b - lon_a) / 2) ** 2
    )
    return 2 * _EARTH_RADIUS_KM * asin(sqrt(min(1.0, max(0.0, haversine)))) / FIBRE_KM_PER_MS


def built_in(name: str) -> Network:
    """`b4`, `internet2` or `fat-tree:K`, in any case. Raises `InputError` for another name."""
    kind, _, ports = name.lower().partition(":")
    if not is_built_in(name):
        raise InputError(f"unknown network {name!r}; built in are " + ", ".join(NAMES))
    if kind != "fat-tree":
        return b4() if kind == "b4" else internet2()
    if not re.fullmatch(r"[0-9]{1,9}", ports):
        raise InputError(f"{name}: expected fat-tree:K, with K the ports of a switch, such as 4")
    return fat_tree(int(ports))


def is_built_in(name: str) -> bool:
    """Whether `built_in` is the one to read this name, or to say what is wrong with its K."""
    return name.lower() in NAMES or name.lower().partition(":")[0] == "fat-tree"


def b4() -> Network:
    """Google's WAN between its data centres, with links of 1 Gbps."""
    return _wan(_B4_SITES, _B4_LINKS)


def internet2() -> Network:
    """The backbone of the US research network, with links of 1 Gbps."""
    return _wan(_INTERNET2_SITES, _INTERNET2_LINKS)


def fat_tree(k: int) -> Network:
    """Three layers of `k`-port switches, with links of 10 Gbps and 10 microseconds.

    Pod `p` has `edge<p>-<i>` and `agg<p>-<i>`, and each `agg<p>-<i>` reaches every `core<i>-<j>`.
    """
    if k % 2 or not 2 <= k <= _MAX_PORTS:
        raise InputError(f"fat-tree:{k}: K must be an even number from 2 to {_MAX_PORTS}")
    links = [
        Link(f"agg{pod}-{i}", other, _FAT_TREE_CAPACITY, _FAT_TREE_DELAY_MS)
        for pod, i, j in product(range(k), range(k // 2), range(k // 2))
        for other in (f"edge{pod}-{j}", f"core{i}-{j}")
    ]
    return Network(tuple(links), "core0-0")


def traffic_ends(network: Network) -> tuple[str, ...]:
    """The switches where traffic enters and leaves: all, but in a fat-tree only the edge."""
    if all(map(_FAT_TREE_SWITCH.fullmatch, network.switches)):
        edge = tuple(switch for switch in network.switches if switch.startswith("edge"))
        if len(edge) > 1:
            return edge
    return network.switches


def _wan(sites: Mapping[str, Position], links: Mapping[str, Sequence[str]]) -> Network:
    def link(a: str, b: str) -> Link:
        return Link(a, b, _WAN_CAPACITY, round(great_circle_delay_ms(sites[a], sites[b]), 2))

    return Network(tuple(link(a, b) for a in links for b in links[a]), positions=dict(sites))
