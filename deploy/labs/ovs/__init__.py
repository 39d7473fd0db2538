"""The Open vSwitch lab: bridges in Mininet, on links with delay and capacity, under traffic."""

from dataclasses import replace
from pathlib import Path

from deploy.labs import LabError
from deploy.labs.emulation.machine import require
from deploy.labs.emulation.matches import in_port, with_matches
from global_ctl.errors import InputError
from global_ctl.model import Scenario
from global_ctl.options import Options
from local_agent.dataplanes.openflow.capabilities import HASH_SLOTS

SETTINGS = {"shell", "patience_s", "extra_delay_ms", "cached_flows", "in_band", "linger_ms"}
_PROGRAMS = ("ovs-vswitchd", "ovsdb-server", "ovsdb-tool", "ovs-vsctl")
_LAST_PORT = 65279


def adapt(scenario: Scenario, options: Options) -> tuple[Scenario, Options]:
    require("Open vSwitch", dict.fromkeys(_PROGRAMS, "openvswitch-switch"))
    if not Path("/dev/net/tun").exists():
        raise LabError("the Open vSwitch lab needs /dev/net/tun (modprobe tun)")
    for flow in scenario.flows:
        if (in_port(flow) or 0) > _LAST_PORT:
            raise InputError(f"flow {flow.id}: Open vSwitch has no in_port above {_LAST_PORT}")
    steps = min(HASH_SLOTS, 1 << (options.weight_steps.bit_length() - 1))
    return with_matches(scenario), replace(options, weight_steps=steps)
