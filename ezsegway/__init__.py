"""Reroute a live network without black holes, loops or congestion.

The names here are the public API.
"""

from ezsegway import shadowing

shadowing.check()

from deploy.labs import LabError, LabSettings
from ezsegway.auditor import Audit, Fault, Overlap, Violation, audit
from ezsegway.auditor.verdict import Verdict
from ezsegway.benchmark import Benchmark, bench
from ezsegway.benchmark.figures import Sample, Spread, Summary
from ezsegway.formats.saving import save_scenario, scenario_to_dict
from ezsegway.formats.scenario import load_scenario, scenario_from_dict
from ezsegway.formats.schema import scenario_schema
from ezsegway.formats.trace import read_trace, write_trace
from ezsegway.networks import Demand, Topology, load_network
from ezsegway.report import write_report
from ezsegway.result import Result, Status
from ezsegway.service.administrator import Administrator
from ezsegway.service.client import Client, ServiceStatus
from ezsegway.service.provision import ServiceFiles, init
from ezsegway.simulator import Conditions
from ezsegway.updates import lab, plan, simulate
from ezsegway.workloads.generator import generate
from ezsegway.workloads.workload import Workload
from global_ctl.drivers.run import Run, Transit
from global_ctl.errors import (
    AccessDeniedError,
    ControllerTimeoutError,
    EzsegwayError,
    InputError,
    Refusal,
)
from global_ctl.model import Flow, Link, Network, Route, Scenario
from global_ctl.options import Options
from global_ctl.paths import Paths
from global_ctl.plan import Kind, Move, Plan, Segment, Stage
from global_ctl.service.storage.records import Update, UpdateState
from global_ctl.strategies import NAMES as STRATEGIES
from global_ctl.targets import Target, rebalance, reroute
from local_agent.timing import Timing
from protocol.rules import Field, Hop, Rule, RuleChange

__all__ = [
    "STRATEGIES",
    "AccessDeniedError",
    "Administrator",
    "Audit",
    "Benchmark",
    "Client",
    "Conditions",
    "ControllerTimeoutError",
    "Demand",
    "EzsegwayError",
    "Fault",
    "Field",
    "Flow",
    "Hop",
    "InputError",
    "Kind",
    "LabError",
    "LabSettings",
    "Link",
    "Move",
    "Network",
    "Options",
    "Overlap",
    "Paths",
    "Plan",
    "Refusal",
    "Result",
    "Route",
    "Rule",
    "RuleChange",
    "Run",
    "Sample",
    "Scenario",
    "Segment",
    "ServiceFiles",
    "ServiceStatus",
    "Spread",
    "Stage",
    "Status",
    "Summary",
    "Target",
    "Timing",
    "Topology",
    "Transit",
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
