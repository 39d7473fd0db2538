"""How the simulated network and switches behave."""

from dataclasses import dataclass, fields

from global_ctl.errors import InputError
from local_agent.timing import LINGER_MS, Timing

_MAX_MS = 3_600_000


@dataclass(frozen=True)
class Conditions:
    """The delays and losses under which an update is simulated. By default there are none."""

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
    out_of_band: bool = False
    """Datagrams take a management network with no delay, and so are faster than the data."""
    queue_ms: float = 0.0
    """Each link delays what crosses it by up to this much more than the scenario says."""
    late_ms: float = 0.0
    """A change to a rule that exists takes effect up to this long after it is confirmed."""
    settle_ms: float | None = None
    """What the agents allow for that. By default they allow all of `late_ms`."""
    linger_ms: float | None = None
    """How long a retired rule stays. By default as long as on Open vSwitch under any of the three
    hazards above, and otherwise not at all."""

    @property
    def timing(self) -> Timing:
        hazard = self.out_of_band or self.queue_ms or self.late_ms
        return Timing(
            self.late_ms if self.settle_ms is None else self.settle_ms,
            LINGER_MS * bool(hazard) if self.linger_ms is None else self.linger_ms,
            in_band=not self.out_of_band,
        )

    def __post_init__(self) -> None:
        for field in fields(self):
            value, most = getattr(self, field.name), _MAX_MS if field.name.endswith("_ms") else 1
            if field.name != "seed" and not 0 <= (value or 0) <= most:
                name = field.name.replace("_", "-")
                raise InputError(f"{name} must be between 0 and {most}, not {value}")
