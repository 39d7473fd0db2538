"""Labs. Each is a module or package here, named after its data plane, with:

adapt(scenario, options) -> (Scenario, Options)   fit both to its switches; check the machine
run(prepared, settings) -> Run                    may raise `Refusal` before it sends anything
"""

from dataclasses import dataclass
from importlib import import_module
from types import ModuleType

from global_ctl.errors import InputError

DATAPLANES = ("memory", "ovs", "bmv2")


class LabError(Exception):
    """The lab cannot run on this machine, or broke down. The text says what is missing."""


@dataclass(frozen=True)
class LabSettings:
    shell: bool = False
    """Stay in Mininet's command line after the update."""
    patience_s: float = 10.0
    """An update in which nothing has happened for this long has stalled."""
    loss: float = 0.0
    """The share of the control packets between BMv2 switches that is dropped."""


def load(dataplane: str) -> ModuleType:
    if dataplane not in DATAPLANES:
        raise InputError(f"unknown data plane {dataplane!r}; choose from " + ", ".join(DATAPLANES))
    return import_module(f"{__name__}.{dataplane}")
