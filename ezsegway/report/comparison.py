"""The page of a benchmark: its table, its CDFs and the updates that did not finish."""

from dataclasses import asdict
from os import PathLike
from typing import Any

from ezsegway.benchmark.figures import MEASURES, Benchmark
from ezsegway.benchmark.tables import footnote, sections
from ezsegway.report.page import data_block, write_page

_MOST_POINTS = 1000


def write_bench_report(benchmark: Benchmark, path: str | PathLike[str]) -> None:
    """Write a page that compares the strategies."""
    data = {
        "strategies": benchmark.strategies,
        "updates": benchmark.updates,
        "compared": len(benchmark.compared),
        "conditions": asdict(benchmark.conditions),
        "sections": list(sections(benchmark)),
        "footnote": footnote(benchmark),
        "plots": [_plot(benchmark, measure) for measure in MEASURES],
        "runs": benchmark.rows(),
    }
    write_page(path, "Benchmark", "bench.html", ["bench.js"], [data_block(data)])


def _plot(benchmark: Benchmark, measure: str) -> dict[str, Any]:
    return {
        "label": MEASURES[measure],
        "curves": [_cdf(benchmark.values(name, measure)) for name in benchmark.strategies],
        "floor": _cdf(benchmark.floors) if measure == "update_ms" else [],
    }


def _cdf(values: list[float]) -> list[tuple[float, float]]:
    """Each value with the share that are at most as large. Of very many, every so many."""
    ordered, size = sorted(values), len(values)
    ranks = range(size, 0, -max(1, size // _MOST_POINTS))
    return [(round(ordered[rank - 1], 3), round(rank / size, 5)) for rank in reversed(ranks)]
