"""What a strategy is."""

from collections.abc import Callable
from dataclasses import dataclass

from global_ctl.drivers import Driver
from global_ctl.drivers.staged import StagedDriver
from global_ctl.model import Scenario
from global_ctl.options import Options
from global_ctl.plan import Plan


@dataclass(frozen=True)
class Strategy:
    plan: Callable[[Scenario, Options], Plan]
    """Raises `Refusal` if it finds no safe plan."""
    driver: Callable[[Plan, int], Driver] = StagedDriver.of
    """From a plan and the update's number. By default the agents finish each stage themselves."""
    settings: type | None = None
    """A dataclass of what `--set` may give it."""
    per_packet: bool = False
    """It promises that each packet takes an old path or a new one, and is audited for that."""
