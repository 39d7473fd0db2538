import json

import pytest

import ezsegway
from tests.ezsegway.service.processes import Service
from tests.support import ROOT, scenario

UPGRADE = ROOT / "examples" / "papers" / "zupdate-upgrade.json"


def switches_used(update):
    return {switch for flow in update.flows for route in flow.new for switch in route.path}


def test_a_drain_is_simulated_traced_and_saved_for_any_strategy(cli, tmp_path):
    out = tmp_path / "drained.json"
    outcome = cli("drain", "AGG5", UPGRADE, "--json", "--out", out, "--trace", tmp_path)
    (facts,) = outcome.objects
    assert (outcome.code, facts["status"], facts["notes"]["steps"]) == (0, "done", 2)
    saved = ezsegway.load_scenario(out)
    assert "AGG5" not in switches_used(saved) and "AGG1" in switches_used(saved)
    assert not saved.sections and ezsegway.simulate(saved).status == "done"
    lines = map(json.loads, (tmp_path / "zupdate-upgrade.jsonl").read_text().splitlines())
    assert [x["next"] for x in lines if x["switch"] == "AGG5"][-1] == []


def test_a_dry_run_only_plans(cli):
    (facts,) = cli("drain", "AGG1", UPGRADE, "--dry-run", "--json").objects
    assert (facts["status"], facts["update_ms"]) == ("done", None)


def test_a_refusal_exits_1_and_saves_nothing(cli, tmp_path):
    outcome = cli("drain", "AGG1", UPGRADE, "--also", "AGG2", "--out", tmp_path / "x.json")
    assert outcome.code == 1 and "no path meets the requirement for ToR1-ToR2" in outcome.out
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["AG1", UPGRADE], 'unknown switch AG1; did you mean "AGG1"?'),
        (["AGG1", UPGRADE, "--out", UPGRADE], "exists; give another --out, or --force"),
        (["AGG1", UPGRADE, "--dry-run", "--trace", "t"], "--trace is for a simulation"),
        (["AGG1", "--out", "x.json"], "--out needs SCENARIO or --dry-run"),
        (["AGG1"], "give a controller's --config, or a SCENARIO"),
    ],
)
def test_bad_usage_exits_2(cli, args, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = cli("drain", *args)
    assert outcome.code == 2 and message in outcome.err
    assert not any(tmp_path.iterdir())


@pytest.mark.lab
def test_a_running_network_is_drained_and_rolled_back(cli, tmp_path):
    start = scenario(("f", 6, "abd", "abd"), ("own", 1, "bd", "bd"), spare=["acd"])
    with Service(start.network, tmp_path / "service") as service:
        service.ready()
        assert service.client.apply(start, force=True).state == "done"
        config = "--config", service.folder
        assert "--transit-only" in cli("drain", "b", *config).out
        assert cli("drain", "b", "--transit-only", "--dry-run", *config).code == 0
        assert ("f", 0) in service.rules("b")
        outcome = cli("drain", "b", "--transit-only", "--json", *config)
        assert (outcome.code, outcome.objects[0]["state"]) == (0, "done")
        assert [*service.rules("b")] == [("own", 0)] and service.rules("a") == {("f", 0): ["c"]}
        assert cli("rollback", "--strategy", "time-aware", *config).code == 0
        assert service.rules("a") == {("f", 0): ["b"]}
