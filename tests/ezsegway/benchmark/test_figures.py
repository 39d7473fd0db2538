import csv
import io

import numpy
import pytest

from ezsegway import Conditions, Status
from ezsegway.benchmark import Benchmark, Sample, Spread
from ezsegway.benchmark.plots import draw
from ezsegway.benchmark.tables import as_csv, footnote, sections


def benchmark(floors, name="u", **times):
    """A time of None is a stalled update, and a negative one an unsafe update."""

    def sample(strategy, ms, floor):
        status = Status.STALLED if ms is None else Status.UNSAFE if ms < 0 else Status.DONE
        violations = 2 * (status is Status.UNSAFE)
        flows = (1, abs(ms)) if ms else ()
        return Sample(
            name,
            strategy,
            status,
            ms and abs(ms),
            floor,
            1,
            9,
            4,
            2,
            5,
            0,
            0,
            violations,
            name,
            flows,
        )

    samples = {
        strategy: [sample(strategy, *pair) for pair in zip(each, floors, strict=True)]
        for strategy, each in times.items()
    }
    return Benchmark(samples, Conditions())


@pytest.mark.parametrize("count", [1, 2, 7, 100])
def test_percentiles_are_numpys(count):
    values = numpy.random.default_rng(count).exponential(100, count)
    spread = Spread.of(values)
    expected = numpy.percentile(values, [50, 90, 99, 100])
    assert [spread.p50, spread.p90, spread.p99, spread.max] == pytest.approx(expected)


def test_giving_up_on_a_hard_update_does_not_make_a_strategy_quicker():
    found = benchmark([10, 10, 10], ours=[10, 20, 900], quitter=[12, -24, None])
    ours, quitter = found.summaries.values()
    assert (ours.spreads["update_ms"].mean, quitter.spreads["update_ms"].mean) == (15, 18)
    assert quitter.outcomes == {"done": 1, "refused": 0, "stalled": 1, "unsafe": 1}
    assert (ours.violations, quitter.violations) == (0, 2)
    assert "all updates (3)" in found.basis and "the 2 that" in found.basis
    assert [row["compared"] for row in found.rows()] == [True] * 4 + [False] * 2
    assert found.values("ours", "flow_ms") == [1, 10, 1, 20]


def test_the_ratio_is_of_the_means():
    assert benchmark([1, 99], ours=[3, 99]).summaries["ours"].over_floor == 1.02
    assert benchmark([0], ours=[0]).summaries["ours"].over_floor is None


def test_a_strategy_that_finishes_nothing_leaves_the_others_their_figures():
    found = benchmark([10, 10], never=[None, None], ours=[10, 30])
    cells = dict(row for rows in sections(found) for row in rows)
    assert cells["update time, ms: mean"] == ["-", "20.0"]
    assert cells["stalled"] == ["2", "0"]
    assert cells["transmissions in all: mean"] == ["-", "6.0"]
    assert "mean 10.0" in footnote(found)


def test_with_nothing_in_common_there_are_outcomes_but_no_times():
    found = benchmark([1, 1], a=[1, None], b=[None, 1])
    assert [summary["spreads"] for summary in found.to_dict()["summaries"]] == [{}, {}]
    assert "the 0 that" in footnote(found)
    assert [len(line.get_xdata()) for line in draw(found).axes[0].lines] == [0, 0, 0]


def test_the_plot_is_a_cdf():
    ours, floor = draw(benchmark([1, 2], ours=[30, 10])).axes[0].lines
    assert ours.get_xydata().tolist() == [[10, 0], [10, 0.5], [30, 1]]
    assert list(floor.get_xdata()) == [1, 1, 2]


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", "\r=1", " =1"])
def test_csv_keeps_a_name_from_being_a_formula(name):
    (row,) = csv.DictReader(io.StringIO(as_csv(benchmark([1], name, ours=[2])), newline=""))
    assert row["name"] == row["reason"] == "'" + name


@pytest.mark.parametrize("name", ['a,"b"', "a\n=1", "a\r=1", "Zürich"])
def test_csv_keeps_other_names_whole(name):
    (row,) = csv.DictReader(io.StringIO(as_csv(benchmark([1], name, ours=[2])), newline=""))
    assert (row["name"], row["update_ms"]) == (name, "2")
