"""Reroute a live network without black holes, loops or congestion.

The names here are the public API.
"""

from deploy.labs import LabError, LabSettings
from ezsegway.auditor import Audit, Violation, audit
from ezsegway.auditor.verdict import Verdict
from ezsegway.benchmark import Benchmark, bench
from ezsegway.formats.saving import save_scenario, scenario_to_dict
from ezsegway.formats.scenario import load_scenario, scenario_from_dict
from ezsegway.formats.schema import scenario_schema
from ezsegway.formats.trace import read_trace, write_trace
from ezsegway.networks import Demand, Topology, load_network
from ezsegway.report import write_report
from ezsegway.result import Result, Status
from ezsegway.service.client import Client, ServiceStatus
from ezsegway.service.provision import ServiceFiles, init
from ezsegway.simulator import Conditions
from ezsegway.updates import lab, plan, simulate
from ezsegway.workloads.generator import generate
from ezsegway.workloads.workload import Workload
from global_ctl.errors import InputError, Refusal
from global_ctl.model import Scenario
from global_ctl.options import Options
from global_ctl.service.storage.records import Update, UpdateState
from global_ctl.strategies import NAMES as STRATEGIES
from global_ctl.targets import Target, rebalance, reroute

__all__ = [
    "STRATEGIES",
    "Audit",
    "Benchmark",
    "Client",
    "Conditions",
    "Demand",
    "InputError",
    "LabError",
    "LabSettings",
    "Options",
    "Refusal",
    "Result",
    "Scenario",
    "ServiceFiles",
    "ServiceStatus",
    "Status",
    "Target",
    "Topology",
    "Update",
    "UpdateState",
    "Verdict",
    "Violation",
    "Workload",
    "audit",
    "bench",
    "generate",
    "init",
    "lab",
    "load_network",
    "load_scenario",
    "plan",
    "read_trace",
    "rebalance",
    "reroute",
    "save_scenario",
    "scenario_from_dict",
    "scenario_schema",
    "scenario_to_dict",
    "simulate",
    "write_report",
    "write_trace",
]
