"""Time and memory for one large update with 5% headroom, and for ten times its flows.

The targets are for Rocketfuel's AS1239 with 10,000 flows.
"""

import argparse
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

from verdicts import Verdicts

import ezsegway
from ezsegway.workloads.generator import generate
from ezsegway.workloads.workload import KINDS, Workload

_BYTES_IN_MAXRSS = 1 if sys.platform == "darwin" else 1024


class Cost(NamedTuple):
    plan_s: float
    simulate_s: float
    peak_mb: float


def measure(network: str, workload: Workload) -> tuple[Cost, str]:
    (scenario,) = generate(network, workload)
    started = time.process_time()
    result = ezsegway.simulate(scenario)
    seconds = time.process_time() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * _BYTES_IN_MAXRSS
    facts = result.to_dict()
    shown = ", ".join(f"{key} {facts[key]}" for key in ("update_ms", "floor_ms", "splits"))
    print(f"{len(scenario.flows):,} flows: {result.status}, {shown}", flush=True)
    return Cost(result.plan_ms / 1000, seconds, peak / 1e6), result.status


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", help="such as a folder with Rocketfuel's latencies.intra")
    parser.add_argument("--flows", type=int, default=10_000)
    parser.add_argument("--kind", choices=KINDS, default=Workload.kind)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    verdicts = Verdicts()

    def cost_of(flows: int, targets: Cost) -> Cost:
        workload = Workload(kind=args.kind, seed=args.seed, flows=flows, headroom=0.05)
        # A process for each size, since a process's peak memory never falls.
        with ProcessPoolExecutor(1) as pool:
            cost, status = pool.submit(measure, args.network, workload).result()
        verdicts.at_most("updates not done", status != ezsegway.Status.DONE, 0)
        labels = "planning, CPU s", "planning, simulating and auditing, CPU s", "peak memory, MB"
        for row in zip(labels, cost, targets, strict=True):
            verdicts.at_most(*row)
        return cost

    base = cost_of(args.flows, Cost(3, 20, 1000))
    cost_of(10 * args.flows, Cost(*(15 * figure for figure in base)))
    verdicts.exit()
