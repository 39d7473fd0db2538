"""`apply --partial` and `backup`, on real processes."""

import json
import shutil

import pytest

from tests.ezsegway.service.processes import CONTROLLER, Service
from tests.support import document, scenario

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
