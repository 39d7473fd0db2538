import os
import sys

import pytest

from deploy.labs import LabError
from deploy.labs.emulation.isolation import isolated
from deploy.labs.emulation.network import emulate
from global_ctl.errors import Refusal
from tests.support import CASES, case

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
OVS_LAB = "lab", "--dataplane", "ovs", CASES / "waypoint.json"


def test_a_missing_package_is_named(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(os, "geteuid", lambda: 0)
    outcome = cli(*OVS_LAB)
    assert outcome.code == 2
    assert "install mininet iproute2 net-tools ethtool openvswitch-switch" in outcome.err


def test_a_missing_privilege_is_named(cli, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    outcome = cli(*OVS_LAB)
    assert outcome.code == 2 and "root, to make network namespaces" in outcome.err


def test_nothing_is_built_in_the_machines_own_network():
    with (
        pytest.raises(LabError, match="inside `isolated`"),
        emulate(case("waypoint").network, None),
    ):
        pass


@pytest.mark.needs("root", "ip")
def test_results_and_errors_cross_and_the_caller_stays_put():
    def namespaces():
        return {os.readlink(f"/proc/self/ns/{kind}") for kind in ("net", "mnt", "pid")}

    def refuse():
        raise Refusal("no", {"flows": ["f"]})

    home = namespaces()
    assert isolated(namespaces).isdisjoint(home)
    with pytest.raises(Refusal) as raised:
        isolated(refuse)
    assert raised.value.details == {"flows": ["f"]}
    assert namespaces() == home
