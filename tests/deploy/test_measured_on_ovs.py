"""The rates that Open vSwitch counts, as they reach an operator and Prometheus."""

import json
import re
from dataclasses import replace
from random import Random
from urllib.request import ProxyHandler, build_opener

import pytest

from deploy.labs.emulation import frames
from deploy.labs.emulation.isolation import isolated
from deploy.labs.emulation.matches import with_matches
from deploy.labs.emulation.traffic import Traffic
from tests.deploy.live import live, needs_ovs, path
from tests.ezsegway.service.processes import eventually
from tests.support import scenario

pytestmark = [pytest.mark.lab, needs_ovs]

PER_S = 300
AT_REST = with_matches(
    scenario(("busy", 1, path("124"), path("124")), ("idle", 1, path("134"), path("134")))
)


def test_rates_reach_current_a_plans_warnings_and_prometheus():
    def run():
        with live(AT_REST) as lab:
            service, client, (busy, idle) = lab.service, lab.client, AT_REST.flows
            config = json.loads(service.config().read_text())
            service.config().write_text(json.dumps(config | {"metrics_listen": "127.0.0.2"}))
            service.start()
            service.ready()
            lab.apply(AT_REST)
            sent_bps = pytest.approx(8 * PER_S * len(frames.build(busy.match, 0, Random())), 0.25)

            def load(to):
                url = f"http://127.0.0.2:{service.ports['metrics_port']}/metrics"
                with build_opener(ProxyHandler({})).open(url) as page:
                    line = f'link_load_bps{{neighbour="{to}",switch="s1"}} (.*)'
                    return float(re.search(line, page.read().decode())[1])

            def volumes():
                return [flow.volume for flow in client.current(measured=True).flows]

            with Traffic(lab.network.emulation, [busy], PER_S, window=None):
                eventually(lambda: volumes() == [sent_bps, 0])
                # The agents' hellos cross both links.
                eventually(lambda: load("s2") - load("s3") == sent_bps)
                tiny = replace(busy, volume=0, new=idle.new)
                for capacity, warnings in ((10_000_000, 0), (50_000, 2)):
                    links = tuple(replace(x, capacity=capacity) for x in AT_REST.network.links)
                    flows = tiny, replace(idle, volume=0)
                    target = replace(AT_REST, network=replace(AT_REST.network, links=links))
                    notes = client.dry_run(replace(target, flows=flows)).plan.notes
                    assert len(notes.get("warnings", ())) == warnings, notes

    isolated(run)
