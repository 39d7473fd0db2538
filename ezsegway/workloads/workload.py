"""What to generate."""

import math
from dataclasses import dataclass

from global_ctl.errors import InputError

ENGINEERED_KINDS = ("drift", "resize", "fill")
KINDS = ("gravity", "failure", *ENGINEERED_KINDS)

_LIMITS = {
    "count": (1, 1_000_000),
    "flows": (1, 1_000_000),
    "load": (1e-6, 1000),
    "headroom": (0, 1000),
    "stretch": (1, math.inf),
    "rerouted": (1e-6, 1),
}


@dataclass(frozen=True)
class Workload:
    """The kind, number and size of the updates that `generate` makes."""

    kind: str = "gravity"
    """`gravity`: a series of configurations, each with fresh paths. `failure`: links go out of
    use, and their flows take the shortest paths that are left. `drift`, `resize` and `fill`:
    from one solution of a traffic-engineering program to the next."""
    count: int = 1
    """The number of updates."""
    seed: int = 0
    flows: int | None = None
    """How many are offered, three to a pair of switches. Left out: three for each demand, and
    without demands 200 for `gravity` and 1,000 for `failure`. Traffic engineering has one for each
    demand, or 200."""
    load: float | None = None
    """What the busiest link is offered, over its capacity. Flows that do not fit are left out.
    Left out: demands keep their volumes, and made-up traffic has 1. For traffic engineering it is
    the peak utilisation, 0.99 if left out."""
    headroom: float | None = None
    """Keep every flow, and give each link that is used this share more than it needs."""
    stretch: float = 1.5
    """The most that a path's delay may be, over the shortest's."""
    rerouted: float = 0.25
    """For `failure`, the share of the flows that lose a link."""

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise InputError(f"unknown kind {self.kind!r}; choose from " + ", ".join(KINDS))
        for name, (least, most) in _LIMITS.items():
            value = getattr(self, name)
            if value is not None and not least <= value <= most:
                span = f"at least {least}" if most == math.inf else f"from {least} to {most}"
                raise InputError(f"{name} must be {span}, not {value}")
        if self.kind in ENGINEERED_KINDS:
            if self.headroom is not None:
                raise InputError(f"{self.kind} keeps the capacities; give a load, not a headroom")
            if self.load and self.load > 1:
                raise InputError(f"for {self.kind}, load must be at most 1, not {self.load}")
