"""How long traffic is lost on Open vSwitch when a link fails and is repaired. Needs root."""

import argparse
import json
import subprocess
import time
from collections import Counter
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from statistics import median

from verdicts import Verdicts

import ezsegway
from deploy.labs import LabSettings, ovs
from deploy.labs.emulation import rates
from deploy.labs.emulation.isolation import isolated
from ezsegway.service.lab import open_lab

B4 = Path(__file__).parent.parent / "examples" / "b4.json"
WATCH_S = 4
LEAST_PER_S = 20
"""A slower flow's losses say too little about the time."""


def small():
    """Six switches on links of 1 ms. The cut strikes two of the three flows."""
    ways = ["s1", "s2", "s4"], ["s1", "s3", "s4"], ["s1", "s5", "s6", "s4"]
    arcs = (arc for way in ways for arc in pairwise(way))
    links = [{"a": a, "b": b, "capacity_mbps": 10, "delay_ms": 1} for a, b in arcs]
    paths = {"red": ways[0], "green": ways[0][::-1], "blue": ways[1]}
    flows = [{"id": name, "volume_mbps": 3, "old": x, "new": x} for name, x in paths.items()]
    return ezsegway.scenario_from_dict({"network": {"links": links}, "flows": flows})


def b4():
    """Its links are nearly full, and are given room, so that every flow can be saved."""
    scenario = ezsegway.load_scenario(B4)
    room = sum(flow.volume for flow in scenario.flows)
    links = tuple(replace(link, capacity=room) for link in scenario.network.links)
    flows = tuple(replace(flow, new=flow.old) for flow in scenario.flows if flow.old)
    return replace(scenario, network=replace(scenario.network, links=links), flows=flows)


def links_of(flow):
    return {tuple(sorted(arc)) for path in flow.paths for arc in pairwise(path)}


def fail_busiest_link(scenario, silent):
    """The longest outage of a flow in seconds, the packets lost by the flows that did not use the
    link, and the flows that were not saved."""
    scenario, _ = ovs.adapt(scenario, ezsegway.Options())
    ((link, _),) = Counter(x for flow in scenario.flows for x in links_of(flow)).most_common(1)
    with open_lab(scenario, LabSettings(), "ovs") as lab:
        service, emulation = lab.service, lab.testbed.bridges.emulation
        config = json.loads(service.config().read_text())
        service.config().write_text(json.dumps(config | {"repair": {}}))
        service.start()
        service.ready()
        assert service.client.apply(scenario).state == "done"
        with lab.testbed.traffic(scenario.flows) as traffic:
            if silent:
                for end in map(emulation.interface, (link, link[::-1])):
                    command = f"tc qdisc replace dev {end} root handle 9: pfifo limit 0"
                    subprocess.run(command.split(), check=True)
            else:
                emulation.set_link(*link, up=False)
            time.sleep(WATCH_S)
            tally = traffic.finish(updated=True)
        unsaved = len(service.client.status().unsaved)
    struck = {flow.id for flow in scenario.flows if link in links_of(flow)}
    total_per_s = rates.total_per_s(scenario)
    ids = (flow.id for flow in scenario.flows)
    per_s = dict(zip(ids, rates.flow_rates(scenario.flows, total_per_s), strict=True))
    fast = [name for name in struck if per_s[name] >= LEAST_PER_S]
    outage_s = max(tally.lost[name] / per_s[name] for name in fast)
    return outage_s, sum(n for name, n in tally.lost.items() if name not in struck), unsaved


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5)
    runs, verdicts = parser.parse_args().runs, Verdicts()
    for name, scenario, targets in (("small", small(), (0.5, 2)), ("B4", b4(), (None, None))):
        for silent, target_s in zip((False, True), targets, strict=True):
            run = partial(fail_busiest_link, scenario, silent)
            outages, bystanders, unsaved = zip(*(isolated(run) for _ in range(runs)), strict=True)
            what = f"{name}, {'silent failure' if silent else 'port down'}"
            verdicts.at_most(f"{what}: outage in s, median", median(outages), target_s)
            verdicts.at_most(f"{what}: outage in s, worst", max(outages), target_s)
            verdicts.at_most(f"{what}: others' packets lost", sum(bystanders), 0)
            verdicts.at_most(f"{what}: flows not saved", sum(unsaved), 0)
    verdicts.exit()


if __name__ == "__main__":
    main()
