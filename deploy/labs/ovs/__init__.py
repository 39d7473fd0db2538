"""The Open vSwitch lab: bridges in Mininet, on links with delay and capacity, under traffic."""

from dataclasses import replace
from pathlib import Path

from deploy.labs import LabError
from deploy.labs.emulation.machine import require
from deploy.labs.emulation.matches import with_matches
from global_ctl.model import Scenario
from global_ctl.options import Options
from local_agent.dataplanes.openflow.capabilities import HASH_SLOTS

SETTINGS = {"shell", "patience_s", "extra_delay_ms", "cached_flows", "in_band", "linger_ms"}
_PROGRAMS = ("ovs-vswitchd", "ovsdb-server", "ovsdb-tool", "ovs-vsctl")


def adapt(scenario: Scenario, options: Options) -> tuple[Scenario, Options]:
    require("Open vSwitch", dict.fromkeys(_PROGRAMS, "openvswitch-switch"))
    if not Path("/dev/net/tun").exists():
        raise LabError("the Open vSwitch lab needs /dev/net/tun (modprobe tun)")
    steps = min(HASH_SLOTS, 1 << (options.weight_steps.bit_length() - 1))
    return with_matches(scenario), replace(options, weight_steps=steps)
