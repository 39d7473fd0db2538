"""docker-compose.yml and the Dockerfile, as far as they go without a Docker engine."""

import json
import os
import re
import shlex
import subprocess
from configparser import ConfigParser

import pytest
import yaml

from deploy.labs.emulation.isolation import isolated
from tests.deploy.compose.containers import Containers, instructions
from tests.support import ROOT


@pytest.fixture(scope="module")
def compose():
    command = ["docker-compose", "--profile", "operator", "config"]
    environment = os.environ | {"EZSEGWAY_BASE": "another-base"}
    return yaml.safe_load(subprocess.check_output(command, cwd=ROOT, env=environment))


@pytest.mark.needs("docker-compose")
def test_the_base_image_is_a_build_argument(compose):
    for service in compose["services"].values():
        assert service["build"]["args"] == {"BASE": "another-base"}
    dockerfile = ROOT / "deploy" / "Dockerfile"
    assert instructions(dockerfile)["ARG"].startswith("BASE=")
    assert set(re.findall(r"^FROM (\S+)", dockerfile.read_text(), re.M)) == {"${BASE}"}


def test_the_build_context_has_every_package():
    setup = ConfigParser()
    setup.read(ROOT / "setup.cfg")
    packages = {name.rstrip("*") for name in setup["options.packages.find"]["include"].split()}
    admitted = set(re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.M))
    assert admitted == packages | {"p4", "LICENSE", "README.md", "pyproject.toml", "setup.cfg"}


@pytest.mark.lab
@pytest.mark.needs("root", "docker-compose", "ip", "nsenter", "setpriv")
def test_its_commands_run_an_update(compose, tmp_path):
    advice = re.findall(r"run --rm operator (.+)", (ROOT / "docker-compose.yml").read_text())
    daemons = [name for name, service in compose["services"].items() if "restart" in service]
    agents = [name for name in daemons if name != "controller"]

    def up(containers):
        containers.run("keys")
        return [containers.start(name) for name in daemons]

    def down(processes):
        for process in processes:
            process.terminate()
        assert [process.wait() for process in processes] == [0] * len(daemons)

    def run():
        containers = Containers(compose, tmp_path)
        first, second = map(shlex.split, advice)
        processes = up(containers)
        assert ": done in" in containers.run("operator", first)
        # The keys, the store and the rules outlive the containers.
        down(processes)
        processes = up(containers)
        outcome = containers.run("operator", second), containers.run("operator")
        down(processes)
        return outcome

    applied, status = isolated(run)
    assert re.search(r"update 2 .*: done in .* 2 flows changed$", applied)
    assert "in step with the switches: 4 flows, 3 of 3 agents answer" in status
    rules = json.loads((tmp_path / "s6" / "s6.rules").read_text())["rules"]
    assert {rule[0] for rule in rules} == {"red", "green"}
    for name in ("controller", "operator", *agents):
        assert [key.name for key in (tmp_path / name).glob("*.key")] == [f"{name}.key"]
