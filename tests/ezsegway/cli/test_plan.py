import pytest

from tests.support import CASES

KEYS = {"name", "strategy", "status", "plan_ms", "update_ms", "floor_ms", "messages", "datagrams"}


def test_plan_shows_priorities_and_what_waits_for_what(cli):
    outcome = cli("plan", CASES / "order-matters.json")
    rows = [line.split() for line in outcome.out.splitlines()]
    assert outcome.code == 0
    assert ["1", "red", "NOTINLOOP", "high", "s2", "s3", "s2", "s6", "s3"] in rows
    assert "0 to leave s2->s3" in outcome.out


def test_plan_in_json_has_the_moves_of_a_split(cli):
    (result,) = cli("plan", CASES / "splittable-deadlock.json", "--json").objects
    assert [(x["flow"], x["volume_mbps"]) for x in result["moves"]] == [
        ("red", 2),
        ("blue", 4),
        ("red", 2),
    ]
    assert result["moves"][1]["waits_for"] == [{"link": ["s2", "s3"], "ranks": [0]}]


@pytest.mark.parametrize("command", ["plan", "simulate"])
def test_json_has_one_full_line_for_each_scenario_even_if_refused(cli, command):
    outcome = cli(command, CASES / "no-safe-order.json", CASES / "waypoint.json", "--json")
    assert outcome.code == 1
    assert [x["status"] for x in outcome.objects] == ["refused", "done"]
    assert all(x.keys() >= KEYS | {"splits", "violations"} for x in outcome.objects)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--strategy", "segwai"], "did you mean segway?"),
        (["--set", "rounds=3"], "unknown setting 'rounds'"),
        (["--set", "rounds"], "expected NAME=VALUE"),
        (["--loss", "1.5"], "loss must be between 0 and 1"),
        (["--jitter", "nan"], "jitter-ms must be between"),
        (["--time-limit", "0"], "time limit must be above 0"),
    ],
)
def test_a_bad_flag_exits_2_with_its_cause(cli, flags, cause):
    outcome = cli("simulate", CASES / "waypoint.json", *flags)
    assert (outcome.code, outcome.out) == (2, "")
    assert cause in outcome.err


def test_total_loss_stalls_safely(cli):
    outcome = cli("simulate", CASES / "waypoint.json", "--loss", "1", "--json")
    (result,) = outcome.objects
    assert (outcome.code, result["status"], result["violations"]) == (1, "stalled", [])
