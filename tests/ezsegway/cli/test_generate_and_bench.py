import csv
import io
import shutil

import pytest

import ezsegway
from ezsegway.workloads.generator import generate
from ezsegway.workloads.workload import Workload
from tests.support import CASES, ROOT, case

SMALL = "--count", 2, "--flows", 30
ONE = CASES / "order-matters.json"


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def figures(outcome):
    """All but the planning time, which is the only one that a seed does not settle."""
    return [run | {"plan_ms": 0} for run in outcome.objects[0]["runs"]]


def test_generate_writes_what_python_makes(cli):
    outcome = cli("generate", "b4", "-o", "a/b", "--seed", 3, *SMALL)
    assert (outcome.code, outcome.out) == (0, "a/b/b4-001.json\na/b/b4-002.json\n")
    written = [ezsegway.load_scenario(path) for path in outcome.out.split()]
    assert written == list(generate("b4", Workload(count=2, flows=30, seed=3)))


def test_generate_replaces_a_file_only_when_forced(cli, tmp_path):
    mine = tmp_path / "b4-002.json"
    mine.write_text("mine")
    outcome = cli("generate", "b4", *SMALL)
    assert outcome.code == 2 and "b4-002.json exists" in outcome.err
    assert list(tmp_path.iterdir()) == [mine] and mine.read_text() == "mine"
    assert cli("generate", "b4", "--force", *SMALL).code == 0
    assert ezsegway.load_scenario(mine).name == "b4-002"


def test_a_name_stays_inside_the_folder(cli):
    assert cli("generate", "b4", "--name", "../up:4", "-o", "in").out == "in/up-4-001.json\n"


def test_bench_gives_the_same_on_a_network_as_on_its_generated_files(cli):
    cli("generate", "b4", "-o", "all/b4", "--seed", 5, *SMALL)
    direct = cli("bench", "b4", "--json", "--seed", 5, *SMALL)
    assert [run["strategy"] for run in figures(direct)] == ["segway", "paper", "centralized"] * 2
    for folder in ("all", "all/b4"):
        assert figures(cli("bench", folder, "--json", "--seed", 5)) == figures(direct)


def test_bench_agrees_with_simulate_under_every_condition(cli):
    slow = "--seed", 4, "--rule-ms", 3, "--stragglers", 0.5, "--straggler-ms", 70, "--jitter", 2
    (alone,) = cli("simulate", ONE, "--json", *slow).objects
    (run,) = figures(cli("bench", ONE, "--strategy", "segway", "--json", *slow))
    assert run["update_ms"] > run["floor_ms"] + 70
    keys = "update_ms", "floor_ms", "messages", "datagrams", "controller_messages", "extra_rules"
    assert run["rule_changes"] == sum(
        x.t_ms is not None for x in ezsegway.simulate(case(ONE.stem)).trace
    )
    assert [run[key] for key in keys] == [alone[key] for key in keys]


def test_failures_are_counted_and_the_first_strategy_gives_the_exit_status(cli):
    outcome = cli("bench", ONE, "--strategy", "segway,one-shot", "--csv")
    rows = list(csv.DictReader(io.StringIO(outcome.out)))
    assert (outcome.code, [row["status"] for row in rows]) == (0, ["done", "unsafe"])
    assert cli("bench", ONE, "--strategy", "one-shot", "--strategy", "segway").code == 1
    refused = cli("bench", ONE, CASES / "target-overloaded.json", "--strategy", "segway")
    assert refused.code == 1
    assert ["refused", "1"] in [line.split() for line in refused.out.splitlines()]


def test_a_setting_goes_only_to_the_strategies_that_have_it(cli):
    both = "bench", CASES / "spare-path.json", "--strategy", "segway,spare-paths", "--json"
    for settings, status in (((), "done"), (("--set", "hops=1"), "refused")):
        assert [run["status"] for run in figures(cli(*both, *settings))] == ["done", status]


def test_bench_draws_a_plot_and_writes_a_page(cli, tmp_path):
    assert cli("bench", ONE, "--plot", "new/cdf.svg", "--report", "page.html").code == 0
    assert "centralized (1 of 1 done)" in (tmp_path / "new/cdf.svg").read_text()
    assert "mean over mean floor" in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize(
    "args, cause",
    [
        (["b4", "--strategy", "segway,centralised"], "did you mean centralized"),
        (["b4", "--json", "--csv"], "not both"),
        (["b4", "--plot", "cdf.doc"], "must end in"),
        (["b4", "--plot", ONE / "cdf.png"], "is not a directory"),
        (["b4", "--report", ONE], "must end in .html"),
        (["b4", "--set", "colour=red"], "unknown setting 'colour'"),
        (["b4", "--count", 0], "count must be"),
        ([ONE, "--flows", 5], "need a network"),
        (["empty"], "empty: the folder has no"),
        (["spoilt"], "z.json"),
        (["absent.json"], "absent.json"),
    ],
)
def test_bad_input_stops_bench_before_it_starts(cli, tmp_path, args, cause):
    for folder in ("empty", "spoilt"):
        (tmp_path / folder).mkdir()
    shutil.copy(ONE, "spoilt")
    (tmp_path / "spoilt" / "z.json").write_text("{")
    outcome = cli("bench", *args)
    assert (outcome.code, outcome.out) == (2, "")
    assert cause in outcome.err


def test_the_demo_has_a_map_and_needs_splits():
    scenario = ezsegway.load_scenario(ROOT / "examples" / "b4.json")
    result = ezsegway.simulate(scenario)
    assert len(scenario.network.positions) == 12
    assert result.status == "done" and result.plan.splits
    assert ezsegway.simulate(scenario, "one-shot").status == "unsafe"
