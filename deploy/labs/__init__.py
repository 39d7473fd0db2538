"""Labs. Each is a module or package here, named after its data plane, with:

SETTINGS                                          the fields of `LabSettings` that it heeds
adapt(scenario, options) -> (Scenario, Options)   fit both to its switches; check the machine

`ezsegway.service.lab` runs the service on the memory and Open vSwitch labs. BMv2 has no agents:

run(prepared, settings) -> Run                    may raise `Refusal` before it sends anything
"""

import math
from dataclasses import dataclass, fields
from importlib import import_module
from types import ModuleType

from global_ctl.errors import EzsegwayError, InputError

DATAPLANES = ("memory", "ovs", "bmv2")


class LabError(EzsegwayError):
    """The lab cannot run on this machine, or broke down. The text says what is missing."""


@dataclass(frozen=True)
class LabSettings:
    """How a lab is set up. A setting that the chosen lab cannot apply is an `InputError`."""

    shell: bool = False
    """Stay in Mininet's command line after the update."""
    patience_s: float = 10.0
    """How long the controller lets an update get nowhere before it tries again or gives up."""
    loss: float = 0.0
    """The share of the control packets between BMv2 switches that is dropped."""
    extra_delay_ms: float = 0.0
    """Added to every link's delay, without the service knowing."""
    cached_flows: int = 0
    """Fill Open vSwitch's datapath cache to this many flows before the update."""
    in_band: bool = True
    """If False, the agents' datagrams cross a management network that has no delay."""
    linger_ms: float | None = None
    """In place of the site's default. Traffic then goes on for this long after the update."""


def load(dataplane: str, settings: LabSettings) -> ModuleType:
    """Raises `InputError` unless there is such a lab, and it can heed the settings."""
    if dataplane not in DATAPLANES:
        raise InputError(f"unknown data plane {dataplane!r}; choose from " + ", ".join(DATAPLANES))
    module = import_module(f"{__name__}.{dataplane}")
    for field in fields(settings):
        value, name = getattr(settings, field.name), field.name.replace("_", "-")
        if value != field.default and field.name not in module.SETTINGS:
            raise InputError(f"the {dataplane} lab has no use for the setting {name}")
        if not 0 <= (value or 0) < math.inf:
            raise InputError(f"{name} must be a number from 0, not {value}")
    if not settings.patience_s:
        raise InputError("patience-s must be above 0")
    return module
