"""Time the planning of a drain on a fat-tree whose flows all use ECMP.

Usage: zupdate-fat-tree.py [K [FLOWS [FILE]]]. With FILE, it writes the scenario there instead.

The flows join pairs of edge switches in different pods, with Pareto volumes. They are scaled so
that an edge switch can lose an uplink. Background flows then fill half of agg0-1's links to the
core, which ECMP alone would overload once agg0-0 is drained.
"""

import sys
from dataclasses import replace
from itertools import permutations
from random import Random

import ezsegway
from ezsegway.workloads.networks import fat_tree, traffic_ends
from global_ctl.model import Flow, Scenario, loads, make_routes
from global_ctl.planning.stepwise.ecmp import ecmp


def crowded_fat_tree(k, count):
    network, random = fat_tree(k), Random(0)
    paths, capacity = network.paths(), network.links[0].capacity
    ends = [x for x in permutations(traffic_ends(network), 2) if len(paths.equal_cost(x)[0]) > 3]
    sizes = {pair: random.paretovariate(2) for pair in random.sample(ends, min(count, len(ends)))}
    busiest = max(
        sum(size for pair, size in sizes.items() if pair[side] == edge)
        for edge in traffic_ends(network)
        for side in (0, 1)
    )
    scale = 0.9 * capacity * (k // 2 - 1) / busiest

    def flow(name, bps, shares):
        routes = make_routes(round(bps), shares)
        return Flow(name, round(bps), routes, routes)

    flows = [
        flow("-".join(x), size * scale, ecmp(paths.equal_cost(x))) for x, size in sizes.items()
    ]
    load = loads(route for each in flows for route in each.old)
    for j in range(k // 4):
        arc = "agg0-1", f"core1-{j}"
        gain = load[arc] / (k // 2 - 1)
        flows.append(flow(f"background{j}", capacity - load[arc] - gain / 2, {arc: 1}))
    return Scenario(f"fat-tree-{k}", network, tuple(flows))


def main(k="16", count="4000", out=None):
    scenario = crowded_fat_tree(int(k), int(count))
    if out:
        return ezsegway.save_scenario(scenario, out)
    print(f"{len(scenario.network.switches)} switches, {len(scenario.flows)} flows")
    for switch in ("agg0-0", "core0-0"):
        asked = replace(scenario, sections={"requirement": {"drain_switches": [switch]}})
        result = ezsegway.plan(asked, "zupdate", options=ezsegway.Options(time_limit_s=600))
        facts = result.reason or f"{len(result.plan.segments)} flows move, {result.plan.notes}"
        print(
            f"{switch}: {result.status} in {result.plan_ms / 1000:.1f} s of CPU; {facts}",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
