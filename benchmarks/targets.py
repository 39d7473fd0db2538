"""Update, planning and agent times of the default strategy, on folders of scenarios.

A folder named b4, i2 or internet2 is held to that network's targets.
"""

import argparse
import csv
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import median
from typing import NamedTuple

from verdicts import Verdicts

import ezsegway
from ezsegway.benchmark import Spread, bench
from ezsegway.benchmark.sources import scenario_files
from global_ctl import strategies
from global_ctl.tables import Tables
from local_agent.agent import Agent
from protocol.codec import encode


class Targets(NamedTuple):
    over_floor: float | None = None
    plan_ms: float | None = None
    install_ms: float | None = None
    over_capacity_floor: float | None = None


TARGETS = {
    "b4": Targets(1.08, 10, 2, 1.005),
    **dict.fromkeys(("i2", "internet2"), Targets(1.03, 15, 2)),
}


def install_times(scenario: ezsegway.Scenario) -> Iterator[float]:
    """Each agent's CPU time from the bytes of its InstallUpdate to its first actions."""
    driver = strategies.prepare(scenario, strategies.DEFAULT, ezsegway.Options()).driver
    tables = Tables.before(scenario)
    for switch, command in driver.poll(0):
        agent = Agent(switch, scenario.network.neighbours[switch], tables.rules(switch))
        data, started = encode(command), time.process_time()
        agent.on_command(data, 0)
        agent.poll(0)
        yield (time.process_time() - started) * 1000


def prototype_times(reference: Path, names: Sequence[str]) -> Spread | None:
    with reference.open(newline="") as file:
        times = {row["name"]: float(row["prototype_ms"]) for row in csv.DictReader(file)}
    return Spread.of(times[name] for name in names) if times.keys() >= set(names) else None


def measure(folder: Path, reference: Path | None, verdicts: Verdicts) -> None:
    scenarios = [ezsegway.load_scenario(path) for path in scenario_files(folder)]
    found = bench(scenarios, strategies.DEFAULT)
    summary = found.summaries[strategies.DEFAULT]
    targets = TARGETS.get(folder.resolve().name, Targets())
    print(f"{folder}: {found.updates} updates")
    verdicts.at_most("updates not done", found.updates - summary.outcomes["done"], 0)
    verdicts.at_most("violations", summary.violations, 0)
    if summary.over_floor is None or summary.over_capacity_floor is None:
        return
    verdicts.at_most("mean update time over mean floor", summary.over_floor, targets.over_floor)
    ratio = summary.over_capacity_floor
    verdicts.at_most("the same over mean capacity floor", ratio, targets.over_capacity_floor)
    finished = [scenarios[index] for index in found.compared]
    prototype = reference and prototype_times(reference, [x.name for x in finished])
    for figure in ("p50", "p90", "p99"):
        ours = getattr(summary.spreads["update_ms"], figure)
        verdicts.at_most(f"update time, {figure}, ms", ours, getattr(prototype, figure, None))
    plan_ms = summary.spreads["plan_ms"].p50
    verdicts.at_most("planning with encoding, median, ms", plan_ms, targets.plan_ms)
    install_ms = median(ms for scenario in finished for ms in install_times(scenario))
    verdicts.at_most("an agent's InstallUpdate, median, ms", install_ms, targets.install_ms)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--reference", type=Path, help="CSV with `name` and `prototype_ms`")
    args = parser.parse_args()
    verdicts = Verdicts()
    for folder in args.folders:
        measure(folder, args.reference, verdicts)
    verdicts.exit()
