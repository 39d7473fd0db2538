"""Reroute a live network without black holes, loops or congestion.

The names here are the public API.
"""

from deploy.labs import LabError, LabSettings
from ezsegway.auditor import Audit, Violation, audit
from ezsegway.formats.saving import save_scenario, scenario_to_dict
from ezsegway.formats.scenario import load_scenario, scenario_from_dict
from ezsegway.formats.trace import write_trace
from ezsegway.result import Result, Status
from ezsegway.simulator import Conditions
from ezsegway.updates import lab, plan, simulate
from global_ctl.errors import InputError
from global_ctl.model import Scenario
from global_ctl.options import Options
from global_ctl.strategies import NAMES as STRATEGIES

__all__ = [
    "STRATEGIES",
    "Audit",
    "Conditions",
    "InputError",
    "LabError",
    "LabSettings",
    "Options",
    "Result",
    "Scenario",
    "Status",
    "Violation",
    "audit",
    "lab",
    "load_scenario",
    "plan",
    "save_scenario",
    "scenario_from_dict",
    "scenario_to_dict",
    "simulate",
    "write_trace",
]
