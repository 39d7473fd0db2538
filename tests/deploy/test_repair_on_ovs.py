"""Repair on Open vSwitch, under traffic. `benchmarks/repair.py` measures how long it takes."""

import json
import subprocess

import pytest

from deploy.labs.emulation.isolation import isolated
from deploy.labs.emulation.matches import with_matches
from tests.deploy.live import live, needs_ovs, path
from tests.ezsegway.service.processes import eventually
from tests.support import scenario

pytestmark = [pytest.mark.lab, needs_ovs]

AT_REST = with_matches(
    scenario(
        ("red", 6, path("124"), path("124")),
        ("blue", 6, path("134"), path("134")),
        spare=[path("154")],
    )
)


def test_traffic_goes_round_a_cut_link_a_silent_one_and_a_dead_switch_and_returns():
    def run():
        with live(AT_REST) as lab:
            service, client, emulation = lab.service, lab.client, lab.network.emulation
            config = json.loads(service.config().read_text())
            repair = {"revert": True, "hold_s": 0.2, "max_hold_s": 0.2}
            service.config().write_text(json.dumps(config | {"repair": repair}))
            service.start()
            service.ready()
            lab.apply(AT_REST)
            red, blue = AT_REST.flows

            def takes(digits):
                eventually(lambda: client.current().flows[0].old[0].path == path(digits))

            def link(up):
                emulation.set_link("s2", "s4", up=up)

            def frames(up):
                end = emulation.interface(("s1", "s2"))
                change = (
                    f"del dev {end} root"
                    if up
                    else f"replace dev {end} root handle 9: pfifo limit 0"
                )
                subprocess.run(["tc", "qdisc", *change.split()], check=True)

            def switch(up):
                (service.start if up else service.stop)("s2")
                for other in ("s1", "s4"):
                    emulation.set_link("s2", other, up=up)

            for set_working, cause in (
                (link, "link s2-s4 is down"),
                (frames, "link s1-s2 carries no messages between its agents"),
                (switch, "s2 is down"),
            ):
                with lab.traffic([red, blue]) as traffic:
                    set_working(False)
                    takes("154")
                    tally = traffic.finish(updated=True)
                assert (tally.lost["red"] > 0, tally.lost["blue"]) == (True, 0), tally
                assert cause in client.history(1)[0].cause
                with lab.lossless([red, blue]):
                    set_working(True)
                    takes("124")

    isolated(run)
