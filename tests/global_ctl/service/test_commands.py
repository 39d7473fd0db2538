"""`apply --partial`, `backup`, and the settings for repair and retention, on real processes."""

import json
import shutil

import pytest

from ezsegway import InputError, init
from ezsegway.service.launcher import Launcher
from tests.ezsegway.service.processes import CONTROLLER, Service
from tests.support import CASES, document, scenario

pytestmark = pytest.mark.lab

START = scenario(("red", 6, "", "abd"), ("blue", 1, "", "acd"))


def paths(service):
    return {flow.id: "".join(flow.old[0].path) for flow in service.client.current().flows}


def test_a_partial_update_and_a_backup_that_restores_its_history(tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    change = document(("red", 6, "abd", "acd"), ("new", 1, "", "abd"))
    (tmp_path / "change.json").write_text(json.dumps(change))
    before, after = {"red": "abd", "blue": "acd"}, {"red": "acd", "blue": "acd", "new": "abd"}
    with Service(START.network, tmp_path / "service") as service:
        service.client.apply(START)
        assert "blue is in force, but" in cli("apply", "change.json").out
        assert cli("apply", "change.json", "--partial", "--dry-run").code == 0
        assert (cli("apply", "change.json", "--partial").code, paths(service)) == (0, after)
        assert (cli("apply", "change.json", "--partial", "--old").code, paths(service)) == (
            0,
            before,
        )
        assert cli("rollback").code == 0
        history = service.client.history()

        assert cli("backup", "copy.db").code == 0
        for target, cause in (("service/controller.db", "File exists"), ("no/x", "No such file")):
            refused = cli("backup", target)
            assert (refused.code, f"{target}: {cause}" in refused.err) == (2, True)
        service.stop(CONTROLLER)
        (tmp_path / "service/controller.db").unlink()
        shutil.copy("copy.db", "service/controller.db")
        service.start(CONTROLLER)
        assert (service.client.history(), paths(service)) == (history, after)
        assert (service.client.rollback(3).state, paths(service)) == ("done", before)


def test_the_site_bounds_the_history(tmp_path):
    with Launcher(START.network, tmp_path, {"keep_updates": 2}) as service:
        for _ in range(4):
            service.client.apply(START, force=True)
        assert [update.number for update in service.client.history()] == [3, 4]
        with pytest.raises(InputError, match="there is no update 1"):
            service.client.rollback(1)


@pytest.mark.parametrize(
    ("flags", "site", "revert"),
    [([], {}, None), (["--repair"], {}, False), (["--repair"], {"repair": {"revert": True}}, True)],
)
def test_init_turns_repair_on_only_when_asked(tmp_path, cli, flags, site, revert):
    (tmp_path / "site.json").write_text(json.dumps(site))
    where = "-o", tmp_path / "out", "--site", tmp_path / "site.json"
    assert cli("init", CASES / "waypoint.json", *where, *flags).code == 0
    config = json.loads((tmp_path / "out/controller.json").read_text())
    assert config.get("repair", {}).get("revert") is revert


@pytest.mark.parametrize(
    ("site", "message"),
    [
        ({"repair": {"hold": 1}}, "site: repair: unknown key 'hold'"),
        ({"repair": {"hold_s": -1}}, "site: repair: hold_s"),
        ({"keep_updates": 0}, "site: keep_updates"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, site, message):
    with pytest.raises(InputError, match=message):
        init(START.network, tmp_path / "out", site=site)
