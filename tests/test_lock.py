"""requirements-dev.txt keeps up with setup.cfg. `make lock` refreshes it."""

from configparser import ConfigParser

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support import ROOT


def requirements(text):
    """Raises for an option such as an index's URL, which is no requirement."""
    return [Requirement(x) for x in text.splitlines() if x and not x.startswith("#")]


def test_every_dependency_is_pinned_to_a_version_that_setup_cfg_allows():
    setup = ConfigParser()
    setup.read(ROOT / "setup.cfg")
    lists = [setup["options"]["install_requires"], *setup["options.extras_require"].values()]
    pins = requirements((ROOT / "requirements-dev.txt").read_text())
    for wanted in requirements("\n".join(lists)):
        name = canonicalize_name(wanted.name)
        versions = [x.version for pin in pins if pin.name == name for x in pin.specifier]
        assert versions or name == "ezsegway", f"{name} is not pinned"
        assert all(wanted.specifier.contains(x, prereleases=True) for x in versions), wanted
