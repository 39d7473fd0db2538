"""What the user may say about a network's files."""

from dataclasses import dataclass
from pathlib import Path

from ezsegway.formats.limits import MAX_AMOUNT
from ezsegway.networks.quantities import is_rate_unit
from global_ctl.errors import InputError
from global_ctl.phrases import shown


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords of `load_network`. Raises `InputError`."""

    capacity_mbps: float | None
    delay_ms: float | None
    encoding: str | None
    decimal: str | None
    unit: str | None
    time: str | None
    order: Path | None

    def __post_init__(self) -> None:
        for what, value in (("capacity", self.capacity_mbps), ("delay", self.delay_ms)):
            if value is not None and not 0 <= value <= MAX_AMOUNT:
                raise InputError(f"the {what} must be from 0 to {MAX_AMOUNT:,.0f}, not {value:g}")
        if self.decimal not in (None, ".", ","):
            raise InputError(f'the decimal mark must be "." or ",", not "{self.decimal}"')
        if self.unit is not None and not is_rate_unit(self.unit):
            raise InputError(
                f"the unit must be bps, kbps, Mbps, Gbps or Tbps, not {shown(self.unit)}"
            )
