"""Update and planning times on traffic-engineering updates, at each peak utilisation."""

import argparse
from itertools import chain, product

from verdicts import Verdicts

import ezsegway
from ezsegway.workloads.workload import ENGINEERED_KINDS

SNDLIB = "abilene", "geant", "nobel-eu", "janos-us", "germany50", "cost266"
OVER_FLOOR = {0.9: 1.03, 0.99: 1.12, 1.0: 1.15}
SLOWEST_PLAN_MS = 500
SLOWEST_OVER_MEDIAN = 50

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="*", default=[f"sndlib/{name}" for name in SNDLIB])
    parser.add_argument("--count", type=int, default=1, help="updates for each network and kind")
    args = parser.parse_args()
    networks, verdicts = list(map(ezsegway.load_network, args.networks)), Verdicts()
    for peak, target in OVER_FLOOR.items():
        updates = chain.from_iterable(
            ezsegway.generate(network, ezsegway.Workload(kind, args.count, load=peak))
            for network, kind in product(networks, ENGINEERED_KINDS)
        )
        found = ezsegway.bench(updates, "segway")
        summary = found.summaries["segway"]
        print(f"peak {peak}: {found.updates} updates")
        verdicts.at_most("updates not done", found.updates - summary.outcomes["done"], 0)
        if summary.over_floor and summary.over_capacity_floor:
            plan = summary.spreads["plan_ms"]
            for row in (
                ("mean update time over mean floor", summary.over_floor, target),
                ("the same over mean capacity floor", summary.over_capacity_floor, None),
                ("segments split, mean", summary.spreads["splits"].mean, None),
                ("planning, median, ms", plan.p50, None),
                ("planning, slowest, ms", plan.max, SLOWEST_PLAN_MS),
                ("slowest planning over the median", plan.max / plan.p50, SLOWEST_OVER_MEDIAN),
            ):
                verdicts.at_most(*row)
    verdicts.exit()
