"""The loss of a leader or of etcd's members, and changes of the links, under numbered traffic."""

from dataclasses import replace

import pytest

from deploy.labs.emulation.isolation import isolated
from ezsegway import Administrator, Client
from tests.deploy.failover import FAULTS, SLOW, failover
from tests.deploy.live import live, needs_ovs, swap
from tests.deploy.test_service_on_ovs import paths
from tests.etcd import needs_etcd
from tests.ezsegway.service.processes import eventually

pytestmark = [pytest.mark.lab, needs_ovs]


@needs_etcd
@pytest.mark.timeout(1800)
def test_no_fault_of_a_leader_or_of_etcd_loses_a_packet_or_an_update(full):
    def run():
        with failover() as site:
            for fault in FAULTS * (5 if full else 1):
                print(fault, f"{site.strike(fault):.1f} s")
            wait_for_a_quorum(site)
            assert paths(site.net.client.current().flows, "old") == paths(SLOW.flows, "new")
            site.net.check_tidy()

    def wait_for_a_quorum(site):
        def on_silence(cause):
            if "etcd has no quorum" in cause and 0 not in site.etcd.processes:
                site.etcd.start(0)

        client = Client(site.service.folder, timeout_s=120, on_silence=on_silence)
        with site.net.lossless(SLOW.flows), client:
            site.etcd.kill(0)
            site.etcd.kill(1)
            assert client.apply(SLOW).state == "done"

    isolated(run)


def test_removing_a_link_and_adding_it_again_loses_no_packet():
    update = swap(4)
    others = [flow for flow in update.flows if flow.id != "grey"]

    def run():
        with live(update) as net, Administrator(net.service.folder) as admin:
            in_force = net.client.current()
            kept = tuple(flow for flow in in_force.flows if flow.id != "grey")
            net.apply(replace(in_force, flows=kept), force=True)
            with net.lossless(others):
                admin.remove_link("s1", "s3")
                eventually(lambda: "neighbours changed" in net.service.log("s3").read_text())
                # With no ports given, the agents find them.
                admin.add_link("s1", "s3", 10)
                net.apply(in_force, force=True)
            with net.lossless(update.flows):
                pass

    isolated(run)
