"""Update times where the capacities are just large enough for one hidden order of the flows."""

import argparse
from collections import Counter
from dataclasses import replace
from random import Random

from verdicts import Verdicts

import ezsegway
from global_ctl.model import loads

OVER_CAPACITY_FLOOR = {"b4": 1.05, "internet2": 1.05}
ON_OTHER_NETWORKS = 1.15


def tightened(scenario: ezsegway.Scenario, random: Random) -> ezsegway.Scenario:
    """Each link gets the most that it carries while the flows move whole, in a random order."""
    load = Counter(scenario.start_load)
    peak = load.copy()
    for flow in random.sample(scenario.flows, len(scenario.flows)):
        load.subtract(loads(flow.old))
        for arc, bps in loads(flow.new).items():
            load[arc] += bps
            peak[arc] = max(peak[arc], load[arc])
    links = tuple(
        replace(x, capacity=max(peak[x.a, x.b], peak[x.b, x.a]) or x.capacity)
        for x in scenario.network.links
    )
    return replace(scenario, network=replace(scenario.network, links=links))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="+")
    parser.add_argument("--count", type=int, default=20)
    parser.add_argument("--flows", type=int)
    args = parser.parse_args()
    workload, verdicts = ezsegway.Workload(count=args.count, flows=args.flows), Verdicts()
    for network in args.networks:
        random = Random(0)
        updates = (tightened(x, random) for x in ezsegway.generate(network, workload))
        summary = ezsegway.bench(updates, "segway").summaries["segway"]
        print(f"{network}: {args.count} updates")
        verdicts.at_most("updates not done", args.count - summary.outcomes["done"], 0)
        if summary.over_capacity_floor:
            target = OVER_CAPACITY_FLOOR.get(network, ON_OTHER_NETWORKS)
            verdicts.at_most("mean over mean capacity floor", summary.over_capacity_floor, target)
            verdicts.at_most("segments split, mean", summary.spreads["splits"].mean, None)
    verdicts.exit()
