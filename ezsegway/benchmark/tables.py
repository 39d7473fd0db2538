"""A benchmark as a table for people, and as CSV."""

import csv
import io
from collections.abc import Iterator
from typing import Any

from rich import box
from rich.table import Table

from ezsegway.benchmark.figures import MEASURES, Benchmark, Spread
from ezsegway.result import Status

_TIMES = {
    "update_ms": ("mean", "p50", "p90", "p99"),
    "flow_ms": ("mean", "p50", "p99"),
    "plan_ms": ("p50", "p99"),
}
_FORMULA_STARTS = ("=", "+", "-", "@")

Row = tuple[str, list[str]]
"""A label, and a cell for each strategy."""


def sections(benchmark: Benchmark) -> Iterator[list[Row]]:
    """The table's rows, in groups."""
    summaries = benchmark.summaries.values()

    def row(measure: str, figure: str) -> Row:
        spreads = (summary.spreads.get(measure) for summary in summaries)
        cells = [f"{getattr(spread, figure):,.1f}" if spread else "-" for spread in spreads]
        return f"{MEASURES[measure]}: {figure}", cells

    yield [
        *((status.value, [f"{x.outcomes[status]:,}" for x in summaries]) for status in Status),
        ("violations", [f"{x.violations:,}" for x in summaries]),
    ]
    times = [[row(measure, figure) for figure in figures] for measure, figures in _TIMES.items()]
    for label, ratios in (
        ("mean over mean floor", [x.over_floor for x in summaries]),
        ("mean over mean capacity floor", [x.over_capacity_floor for x in summaries]),
    ):
        times[0].append((label, ["-" if ratio is None else f"{ratio:.3f}" for ratio in ratios]))
    yield from times
    yield [row(measure, "mean") for measure in MEASURES if measure not in _TIMES]


def as_table(benchmark: Benchmark) -> Table:
    table = Table("", box=box.HORIZONTALS, show_edge=False, pad_edge=False)
    for strategy in benchmark.strategies:
        table.add_column(strategy, justify="right")
    for rows in sections(benchmark):
        for label, cells in rows:
            table.add_row(label, *cells)
        table.add_section()
    return table


def footnote(benchmark: Benchmark) -> str:
    if not benchmark.floors:
        return benchmark.basis
    floor = Spread.of(benchmark.floors)
    figures = ", ".join(f"{name} {getattr(floor, name):,.1f}" for name in _TIMES["update_ms"])
    return f"{benchmark.basis}\nTheir floor, ms: {figures}."


def as_csv(benchmark: Benchmark) -> str:
    """A row for each update and strategy."""
    rows = benchmark.rows()
    out = io.StringIO()
    writer = csv.writer(out)
    writer.writerow(rows[0])
    writer.writerows(map(_inert, row.values()) for row in rows)
    return out.getvalue()


def _inert(cell: Any) -> Any:
    """Names are the user's text, and a spreadsheet must not run one as a formula."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS)
    return f"'{cell}" if risky else cell
