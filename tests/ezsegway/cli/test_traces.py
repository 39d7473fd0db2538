"""`audit`, `report`, and `--report`."""

import json
import re

import pytest

from tests.support import CASES

UPDATE = CASES / "segment-deadlock.json"


@pytest.fixture
def saved(cli, tmp_path):
    def saved(*flags):
        (result,) = cli("simulate", UPDATE, "--trace", tmp_path, "--json", *flags).objects
        return tmp_path / "segment-deadlock.jsonl", result

    return saved


def updates_in(page):
    blocks = re.findall('<script type="application/json">(.*?)</script>', page.read_text("utf-8"))
    return [json.loads(block) for block in blocks[1:]]


@pytest.mark.parametrize(("strategy", "code"), [("segway", 0), ("one-shot", 1)])
def test_a_saved_trace_gets_the_verdict_of_its_run(cli, saved, strategy, code):
    trace, result = saved("--strategy", strategy, "--jitter", 5)
    outcome = cli("audit", UPDATE, trace, "--json")
    assert outcome.code == code
    for key in ("name", "status", "violations", "mixed_flows", "extra_rules"):
        assert outcome.objects[0][key] == result[key]
    text = cli("audit", UPDATE, trace).out
    assert text.startswith(f"segment-deadlock: {result['status']}\n")
    assert all(violation["text"] in text for violation in result["violations"])


def test_a_trace_that_stops_early_is_stalled(cli, saved):
    trace, _ = saved()
    trace.write_text("".join(x for x in trace.read_text().splitlines(True) if "null" in x))
    outcome = cli("audit", UPDATE, trace)
    assert outcome.code == 1
    assert "stalled" in outcome.out and "is not on its new paths" in outcome.out


def test_a_trace_of_another_scenario_is_bad_input(cli, saved, tmp_path):
    trace, _ = saved()
    for command in ("audit", "report"):
        outcome = cli(command, CASES / "waypoint.json", trace)
        assert (outcome.code, outcome.out) == (2, "")
        assert f"{trace}: line 1: the scenario has no" in outcome.err
    assert not list(tmp_path.glob("*.html"))


def test_the_report_of_a_trace_goes_beside_it_or_where_asked(cli, saved, tmp_path):
    trace, _ = saved()
    assert cli("report", UPDATE, trace).code == 0
    assert cli("report", UPDATE, trace, "-o", tmp_path / "new" / "r.html").code == 0
    assert updates_in(trace.with_suffix(".html")) == updates_in(tmp_path / "new" / "r.html") != []


def test_one_report_holds_every_scenario_and_leaves_the_output_alone(cli, tmp_path):
    page = tmp_path / "r.html"
    outcome = cli("simulate", UPDATE, CASES / "no-safe-order.json", "--json", "--report", page)
    assert (outcome.code, outcome.err) == (1, f"report: {page}\n")
    assert [x["status"] for x in outcome.objects] == ["done", "refused"]
    done, refused = updates_in(page)
    assert (done["source"], done["observed"], refused["source"]) == ("simulation", True, "plan")
    assert refused["blocked"]
    assert not re.search(r"https?:|\bsrc=|<link", page.read_text("utf-8"))


@pytest.mark.lab
def test_the_report_of_a_lab(cli, tmp_path):
    outcome = cli("lab", CASES / "add-and-withdraw.json", "--json", "--report", tmp_path / "r.html")
    (update,) = updates_in(tmp_path / "r.html")
    assert (outcome.code, update["source"], update["observed"]) == (0, "lab", False)
    assert update["steps"][-1]["end"] == pytest.approx(outcome.objects[0]["update_ms"], abs=1)


@pytest.mark.parametrize("place", [".", "mine.json", "mine.json/r.html"])
def test_a_bad_place_for_the_report_stops_the_command_with_nothing_lost(cli, tmp_path, place):
    (tmp_path / "mine.json").write_text("{}")
    outcome = cli("simulate", "--report", tmp_path / place, UPDATE)
    assert (outcome.code, outcome.out, (tmp_path / "mine.json").read_text()) == (2, "", "{}")
