"""What .dockerignore lets into an image."""

import re
from configparser import ConfigParser

from tests.support import ROOT


def test_the_build_context_has_every_package():
    setup = ConfigParser()
    setup.read(ROOT / "setup.cfg")
    packages = {name.rstrip("*") for name in setup["options.packages.find"]["include"].split()}
    admitted = set(re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.M))
    assert admitted == packages | {"p4", "LICENSE", "README.md", "pyproject.toml", "setup.cfg"}
