"""An agent and a controller that do not suit each other at first."""

import json
import os
import subprocess
import sys

import pytest

from ezsegway import InputError
from ezsegway.service.launcher import Launcher
from tests.ezsegway.service.processes import eventually
from tests.support import ROOT, scenario

pytestmark = pytest.mark.lab

RELEASED = "b13c6c1"
ADD = scenario(("f", 1, "", "abc"))


def has_logged(service, switch, text):
    return text in service.log(switch).read_text()


def test_an_agent_whose_key_was_refused_dials_again(tmp_path):
    with Launcher(ADD.network, tmp_path / "service") as service:
        right = service.config().read_text()
        config = json.loads(right)
        config["agents"]["b"] = "ab" * 32
        service.config().write_text(json.dumps(config))
        service.start()
        eventually(lambda: has_logged(service, "b", "the controller refuses this key"))
        service.config().write_text(right)
        service.start()
        assert service.client.apply(ADD).state == "done"


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASED], capture_output=True)
    if archive.returncode:
        pytest.skip(f"needs the history, back to commit {RELEASED}")
    folder = tmp_path_factory.mktemp("released")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


@pytest.mark.parametrize("older", [None, "b"], ids=["controller", "agent"])
def test_across_wire_versions_the_newer_says_why_and_nothing_changes(tmp_path, released, older):
    with Launcher(ADD.network, tmp_path / "service") as service:
        service.stop(older)
        if not older:
            # The released controller refuses a store of a later schema.
            for path in service.folder.glob("controller.db*"):
                path.unlink()
        module = ["local_agent"] if older else ["ezsegway", "controller"]
        command = [sys.executable, "-P", "-m", *module, service.config(older)]
        with subprocess.Popen(command, env=os.environ | {"PYTHONPATH": str(released)}) as process:
            try:
                newer = None if older else "b"
                eventually(lambda: has_logged(service, newer, "wire version 1, but this release"))
                if older:
                    assert service.client.apply(ADD, wait=False).state == "queued"
                    assert "wire version 1" in service.client.status().unsettled
                else:
                    with pytest.raises(InputError, match="speaks request format 1"):
                        service.client.apply(ADD)
                assert not list(service.folder.glob("agents/*.rules"))
            finally:
                process.terminate()
        service.start(older)
        assert service.client.apply(ADD, force=True).state == "done"
