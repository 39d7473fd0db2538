"""How the simulated network and switches behave."""

from dataclasses import dataclass, fields

from global_ctl.errors import InputError

_MAX_MS = 3_600_000


@dataclass(frozen=True)
class Conditions:
    seed: int = 0
    jitter_ms: float = 0.0
    """Up to this much is added to each control message and rule change."""
    loss: float = 0.0
    """The share of the datagrams between agents that is dropped."""
    rule_ms: float = 0.0
    """What a switch takes for each rule change. It makes them one after another."""
    stragglers: float = 0.0
    """The share of the switches that are slow."""
    straggler_ms: float = 100.0
    """How much later a slow switch makes each change."""

    def __post_init__(self) -> None:
        for field in fields(self):
            value, most = getattr(self, field.name), _MAX_MS if field.name.endswith("_ms") else 1
            if field.name != "seed" and not 0 <= value <= most:
                name = field.name.replace("_", "-")
                raise InputError(f"{name} must be between 0 and {most}, not {value}")
