"""A network as its source gives it, before gaps are filled. Every reader makes one."""

from collections.abc import Hashable, Mapping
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
    edges: list[Edge]
    directed: bool = False
    """Whether an edge and its reverse are the two directions of one link."""
    demands: list[Edge] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)
