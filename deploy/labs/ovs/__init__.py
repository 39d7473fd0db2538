"""The Open vSwitch lab: real agents and switches in Mininet, under numbered traffic."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from deploy.labs import LabError, LabSettings
from deploy.labs.emulation.isolation import isolated
from deploy.labs.emulation.machine import require
from deploy.labs.emulation.matches import with_matches
from deploy.labs.emulation.traffic import measure
from deploy.labs.fleet import Fleet
from global_ctl.drivers.run import Run
from global_ctl.errors import InputError
from global_ctl.model import Scenario
from global_ctl.options import Options
from global_ctl.strategies import Prepared
from local_agent.dataplanes.openflow.survey import HASH_SLOTS

_PROGRAMS = ("ovs-vswitchd", "ovsdb-server", "ovsdb-tool", "ovs-vsctl")


def adapt(scenario: Scenario, options: Options) -> tuple[Scenario, Options]:
    require("Open vSwitch", dict.fromkeys(_PROGRAMS, "openvswitch-switch"))
    if not Path("/dev/net/tun").exists():
        raise LabError("the Open vSwitch lab needs /dev/net/tun (modprobe tun)")
    steps = min(HASH_SLOTS, 1 << (options.weight_steps.bit_length() - 1))
    return with_matches(scenario), replace(options, weight_steps=steps)


def run(prepared: Prepared, settings: LabSettings) -> Run:
    if settings.loss:
        raise InputError("--loss is for --dataplane bmv2")
    return isolated(partial(_run_inside, prepared, settings), interactive=settings.shell)


def _run_inside(prepared: Prepared, settings: LabSettings) -> Run:
    # Not at the top: `adapt` must first have had its chance to say that Mininet cannot run.
    from deploy.labs.ovs.vswitch import bridges

    scenario = prepared.plan.scenario
    with bridges(scenario) as network, Fleet(scenario, settings.patience_s) as fleet:
        fleet.start(network.attach)
        fleet.install_old_rules()
        update = partial(fleet.update, prepared.driver)
        return measure(network.emulation, scenario.flows, update, shell=settings.shell)
