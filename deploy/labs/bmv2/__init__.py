"""The BMv2 lab: the P4 program on one `simple_switch` for each switch, and no agents."""

from dataclasses import replace
from functools import partial

from deploy.labs import LabSettings
from deploy.labs.bmv2.lab import run_lab
from deploy.labs.bmv2.tools import compile_program, require_tools
from deploy.labs.emulation.isolation import isolated
from deploy.labs.emulation.machine import require
from deploy.labs.emulation.matches import with_matches
from deploy.labs.emulation.network import link_ports
from global_ctl.drivers.run import Run
from global_ctl.errors import InputError
from global_ctl.model import Scenario
from global_ctl.options import Options
from global_ctl.p4 import wire
from global_ctl.p4.packets import to_packets
from global_ctl.strategies import Prepared

SETTINGS = {"shell", "patience_s", "loss"}


def adapt(scenario: Scenario, options: Options) -> tuple[Scenario, Options]:
    require_tools()
    require("bmv2", {})
    return with_matches(scenario), replace(options, max_tag=min(options.max_tag, wire.MAX_TAGS - 1))


def run(prepared: Prepared, settings: LabSettings) -> Run:
    if not 0 <= settings.loss <= 1:
        raise InputError(f"the loss must be from 0 to 1, not {settings.loss}")
    scenario = prepared.plan.scenario
    packets = to_packets(scenario, prepared.driver, link_ports(scenario.network))
    lab = partial(run_lab, compile_program().json, prepared, packets, settings)
    return isolated(lab, interactive=settings.shell)
