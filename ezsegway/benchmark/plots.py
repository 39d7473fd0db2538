"""A benchmark's CDFs, as one picture."""

from os import PathLike
from pathlib import Path

from matplotlib.figure import Figure

from ezsegway.benchmark.figures import MEASURES, Benchmark

_PLOTTED = ("update_ms", "flow_ms", "plan_ms", "transmissions", "extra_rules", "splits")
_DASHES = ("-", "--", "-.")


def draw(benchmark: Benchmark) -> Figure:
    figure = Figure(figsize=(12, 7), layout="constrained")
    panels = figure.subplots(2, 3, sharey=True)
    for axes, measure in zip(panels.flat, _PLOTTED, strict=True):
        for index, strategy in enumerate(benchmark.strategies):
            summary = benchmark.summaries[strategy]
            label = f"{strategy} ({summary.outcomes['done']} of {benchmark.updates} done)"
            curve = _steps(benchmark.values(strategy, measure))
            axes.step(*curve, _DASHES[index % len(_DASHES)], where="post", label=label)
        if measure == "update_ms":
            axes.step(*_steps(benchmark.floors), "k:", where="post", label="floor")
        most = max(1, axes.get_xlim()[1])
        axes.set(xlabel=MEASURES[measure], xlim=(-most / 50, most), ylim=(0, 1.02))
        axes.grid(alpha=0.3)
    for axes in panels[:, 0]:
        axes.set_ylabel("share at or below")
    legend = panels[0, 0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside upper center", ncols=4, frameon=False)
    figure.supxlabel(benchmark.basis, fontsize="small")
    return figure


def save_plot(benchmark: Benchmark, path: str | PathLike[str]) -> None:
    """The file's ending gives its format, such as `.png`, `.svg` or `.pdf`."""
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    draw(benchmark).savefig(path, dpi=110)


def _steps(values: list[float]) -> tuple[list[float], list[float]]:
    ordered = sorted(values)
    points = ordered[:1] + ordered
    return points, [index / len(ordered) for index in range(len(points))]
