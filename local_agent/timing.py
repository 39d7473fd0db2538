"""What an agent waits for, and how long."""

from dataclasses import dataclass

LINGER_MS = 12_000.0
"""For real switches. Open vSwitch keeps an idle cached copy of a rule for 10 s, and would turn it
into a drop if the rule went sooner."""


@dataclass(frozen=True)
class Timing:
    """How long an agent waits for its switch and for packets in flight."""

    settle_ms: float = 0.0
    """How long the switch is expected to forward the old way after confirming a change."""
    linger_ms: float = 0.0
    """How long a retired rule stays on the switch, for any packet that is late."""
    in_band: bool = True
    """Datagrams follow the data over the links. If not, Removing is held for the link's delay."""
    handover_ms: float | None = None
    """Where rules linger: how long after a change a link is handed on to another flow. Only a
    moment's congestion rests on it, so it can be shorter than `settle_ms`, which is its default."""
