"""Update time in the memory lab, with link delays emulated, against the simulator's."""

import argparse
from pathlib import Path
from statistics import median

from verdicts import Verdicts

import ezsegway
from ezsegway.benchmark.sources import scenario_files

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", type=Path, help="a scenario file, or a folder of them")
    parser.add_argument("--count", type=int, default=10, help="take only the first so many")
    args = parser.parse_args()
    paths = scenario_files(args.source)[: args.count]
    gaps = []
    for scenario in map(ezsegway.load_scenario, paths):
        simulated, real = ezsegway.simulate(scenario), ezsegway.lab(scenario)
        times = (f"{x.status} in {x.update_ms or 0:.1f} ms" for x in (real, simulated))
        print("{}: lab {}, simulator {}".format(scenario.name, *times), flush=True)
        if real.status is ezsegway.Status.DONE and real.update_ms and simulated.update_ms:
            gaps.append(100 * abs(real.update_ms / simulated.update_ms - 1))
    if not gaps:
        parser.error(f"{args.source} gave no update that was done")
    verdicts = Verdicts()
    verdicts.at_most("updates not done", len(paths) - len(gaps), 0)
    verdicts.at_most("lab against simulator, median, %", median(gaps), 25)
    verdicts.at_most("lab against simulator, worst, %", max(gaps), 25)
    verdicts.exit()
