"""A network, or its traffic, as its source gives it, before gaps are filled."""

import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple


class Edge(NamedTuple):
    """A link, or a demand, between two nodes."""

    source: Hashable
    target: Hashable
    attributes: Mapping[str, Any]
    place: str = ""
    """Where the source has it, such as "line 7", if that can be told."""


@dataclass
class RawGraph:
    nodes: dict[Hashable, Mapping[str, Any]]
    """In the order of the rows of a matrix that does not name them."""
    edges: list[Edge]
    directed: bool = False
    """Whether an edge and its reverse are the two directions of one link."""
    demands: list[Edge] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)
    hosts: dict[str, Hashable | None] = field(default_factory=dict)
    """The node that each host is attached to, if any. Hosts are not among `nodes`."""
    controller: Hashable | None = None
    default_capacity_mbps: float | None = None
    """Where the format itself says what a link with no capacity has."""


class RawTraffic(NamedTuple):
    rows: list[Edge]
    """Their ends are the names of switches or hosts."""
    unit: str | None = None
    """What a volume with no unit usually has in this format."""


def in_natural_order(names: Iterable[str]) -> list[str]:
    """s2 before s10."""

    def key(name: str) -> list[tuple[int, str]]:
        pieces = enumerate(re.split(r"0*([0-9]+)", name))
        return [(len(piece) if n % 2 else 0, piece) for n, piece in pieces]

    return sorted(names, key=key)
