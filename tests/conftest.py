import json
import os
import shutil

import pytest
from hypothesis import settings

from ezsegway.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# No Debian release has these, so they may be absent in CI too.
P4_TOOLS = {"p4c-bm2-ss", "simple_switch", "simple_switch_grpc"}


def pytest_addoption(parser):
    parser.addoption("--full", action="store_true", help="run the long forms of the tests")


@pytest.fixture(scope="session")
def full(request):
    return request.config.getoption("--full")


def pytest_runtest_setup(item):
    """A test skips where it lacks what it needs, except in CI."""
    needed = {thing for mark in item.iter_markers("needs") for thing in mark.args}
    missing = {x for x in needed if not (os.geteuid() == 0 if x == "root" else shutil.which(x))}
    if missing:
        excused = not os.environ.get("CI") or missing & P4_TOOLS
        (pytest.skip if excused else pytest.fail)("needs " + ", ".join(sorted(missing)))


class Outcome:
    def __init__(self, code, out, err):
        self.code, self.out, self.err = code, out, err

    @property
    def objects(self):
        return [json.loads(line) for line in self.out.splitlines()]


@pytest.fixture
def cli(capsys):
    """Run the command line in this process."""

    def run(*args):
        with pytest.raises(SystemExit) as stopped:
            main([str(arg) for arg in args])
        return Outcome(stopped.value.code, *capsys.readouterr())

    return run
