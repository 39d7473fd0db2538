"""The packet counts, against faults made by hand on Open vSwitch."""

import pytest

from deploy.labs.emulation.isolation import isolated
from deploy.labs.emulation.matches import with_matches
from deploy.labs.emulation.traffic import Traffic
from deploy.labs.ovs.vswitch import bridges
from tests.support import scenario

pytestmark = [pytest.mark.lab, pytest.mark.needs("root", "ovs-vswitchd", "mnexec")]

# For each flow: its paths, and what it comes to meet at a and at b. None is no change.
FAULTS = {
    "steady": ("ab", "ab", None, None),
    "dropped": ("ab", "ab", None, "drop"),
    "doubled": ("ab", "ab", "2,2", None),
    "still tagged": ("ab", "ab", "push_vlan:0x8100,set_field:0x1005->vlan_vid,2", None),
    "rewritten": ("ab", "ab", "dec_ttl,2", None),
    "added": ("", "ab", "2", None),
    "never added": ("", "ab", None, None),
    "withdrawn": ("ab", "", "drop", None),
    "withdrawn from the far end": ("ab", "", None, "drop"),
}


def test_each_fault_is_counted_against_its_own_flow():
    update = with_matches(scenario(*((name, 1, *x[:2]) for name, x in FAULTS.items())))

    def lab():
        with bridges(update) as network:

            def add(switch, flow, actions):
                port = next(value for name, value, _ in flow.match if name == "udp_dst")
                network.ofctl("add-flow", switch, f"udp,udp_dst={port},actions={actions}")

            for flow in update.flows:
                add("a", flow, "2" if flow.old else "drop")
                add("b", flow, "1")
            with Traffic(network.emulation, update.flows) as traffic:
                for flow in update.flows:
                    for switch, actions in zip("ab", FAULTS[flow.id][2:], strict=True):
                        if actions:
                            add(switch, flow, actions)
                return traffic.finish(updated=True)

    tally = isolated(lab)
    assert set(tally.lost) == {
        "dropped",
        "still tagged",
        "rewritten",
        "never added",
        "withdrawn from the far end",
    }
    assert set(tally.duplicated) == {"doubled"}
    assert set(tally.sent) == set(FAULTS)
    assert tally.sent["never added"] == tally.lost["never added"] < tally.sent["added"]
    assert tally.sent["added"] < tally.sent["steady"] > tally.sent["withdrawn"]
