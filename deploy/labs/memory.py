"""The memory lab: the service on loopback, beside switches that are only tables."""

from global_ctl.model import Scenario
from global_ctl.options import Options

SETTINGS = {"patience_s", "extra_delay_ms", "in_band", "linger_ms"}


def adapt(scenario: Scenario, options: Options) -> tuple[Scenario, Options]:
    return scenario, options
