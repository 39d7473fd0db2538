"""The ez-Segway paper's comparisons with a centralized controller, as Markdown tables.

Those of its section 6 are on a folder of scenarios, or on a series generated on a network. With
--failures, networks get those of its section 7.
"""

import argparse
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import ezsegway
from ezsegway.benchmark import Benchmark, Summary, bench
from ezsegway.benchmark.sources import scenario_files
from ezsegway.workloads.generator import generate
from ezsegway.workloads.workload import Workload

BASELINE = "centralized"


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_heading(*cells: str) -> None:
    print()
    print_row(*cells)
    print_row(*("---" for _ in cells))


def beside_baseline(found: Benchmark, strategy: str) -> tuple[Summary, Summary]:
    """Just the two, so that a third strategy's stalls take no update out of their figures."""
    pair = replace(found, samples={name: found.samples[name] for name in (strategy, BASELINE)})
    return pair.summaries[strategy], pair.summaries[BASELINE]


def figures(ours: Summary, baseline: Summary) -> dict[str, str]:
    def percentiles(summary: Summary) -> list[float]:
        times = summary.spreads["update_ms"]
        return [times.p50, times.p90, times.p99]

    pairs = zip(percentiles(ours), percentiles(baseline), strict=True)
    mean = {name: spread.mean for name, spread in ours.spreads.items()}
    words = mean["messages"] + mean["controller_messages"]
    unbatched = 2 * baseline.spreads["rule_changes"].mean
    if ours.strategy == BASELINE:
        words = unbatched
    batched = mean["transmissions"] / baseline.spreads["transmissions"].mean
    return {
        "outcomes": ", ".join(f"{n} {status}" for status, n in ours.outcomes.items() if n),
        "violations": str(ours.violations),
        "update time, p50 / p90 / p99, ms": " / ".join(f"{ms:.0f}" for ms in percentiles(ours)),
        "less than `centralized` by": " / ".join(f"{1 - a / b:.0%}" for a, b in pairs),
        "mean over mean floor": f"{ours.over_floor:.2f}",
        "time for each flow, mean, ms": f"{mean['flow_ms']:.0f}",
        "transmissions, mean": f"{mean['transmissions']:.0f} ({batched:.0%})",
        "messages before batching, mean": f"{words:.0f} ({words / unbatched:.0%})",
        "segments split, mean": f"{mean['splits']:.1f}",
    }


def compare_series(label: str, scenarios: Iterable[ezsegway.Scenario]) -> None:
    found = bench(scenarios, ("segway", "paper", BASELINE))
    columns = [figures(*beside_baseline(found, strategy)) for strategy in found.strategies]
    print_heading(label, *(f"`{strategy}`" for strategy in found.strategies))
    for name in columns[0]:
        print_row(name, *(column[name] for column in columns))


def compare_failures(network: str, rerouted: float, count: int) -> str:
    updates = generate(network, Workload(kind="failure", rerouted=rerouted, count=count))
    found = bench(updates, ("segway", BASELINE))
    done = min(summary.outcomes["done"] for summary in found.summaries.values())
    note = f"; {done} of {count} done" * (done < count)
    if not found.compared:
        return f"-{note}"
    ours, baseline = (x.spreads["update_ms"].mean for x in found.summaries.values())
    return f"{baseline / ours:.2f} ({baseline:.0f} / {ours:.0f} ms){note}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sources", nargs="+", help="folders of scenarios, or networks")
    parser.add_argument("--count", type=int, default=20, help="updates to generate for each figure")
    parser.add_argument("--failures", action="store_true", help="generate link failures")
    args = parser.parse_args()
    networks = []
    for source in args.sources:
        if paths := scenario_files(Path(source)):
            compare_series(Path(source).name, map(ezsegway.load_scenario, paths))
        elif args.failures:
            networks.append(source)
        else:
            compare_series(Path(source).name, generate(source, Workload(count=args.count)))
    if networks:
        print_heading("network", "25% rerouted", "75% rerouted")
    for network in networks:
        gains = [compare_failures(network, share, args.count) for share in (0.25, 0.75)]
        print_row(Path(network).name, *gains)
