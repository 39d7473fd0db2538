"""The installed product, away from the checkout."""

import json
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest

from tests.support import CASES, ROOT

pytestmark = [pytest.mark.needs("git"), pytest.mark.lab]


def run(*command, **keys):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **keys).stdout


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree as a repository of its own."""
    folder = tmp_path_factory.mktemp("repository")
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.org"]
    run(*git, "init", "--quiet", folder)
    run(*git, f"--git-dir={folder / '.git'}", f"--work-tree={ROOT}", "add", "--all")
    run(*git, "commit", "--quiet", "--message=test", cwd=folder)
    run(*git, "checkout", "--quiet", ".", cwd=folder)
    return folder


def lab_from(source, folder):
    """Install into an environment that borrows this one's libraries, but not the project."""
    run(sys.executable, "-m", "venv", "--without-pip", folder)
    (packages,) = folder.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    python = folder / "bin" / "python"
    run(python, "-m", "pip", "install", "--quiet", "--no-deps", "--ignore-installed", source)
    where = run(python, "-c", "import local_agent; print(local_agent.__file__)", cwd=folder)
    assert Path(where.strip()).is_relative_to(folder)
    command = folder / "bin" / "ezsegway", "lab", CASES / "waypoint.json", "--json"
    return json.loads(run(*command, "--report", "report.html", cwd=folder))


def test_a_wheel_runs_the_lab_and_carries_the_p4_source(repository, tmp_path):
    run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, repository)
    (wheel,) = tmp_path.glob("*.whl")
    names = zipfile.ZipFile(wheel).namelist()
    assert {Path(x).name for x in names if x.endswith(".p4")} == {
        path.name for path in (ROOT / "p4").glob("*.p4")
    }
    assert {name for name in names if name.endswith("py.typed")} == {
        f"{path.parent.name}/py.typed" for path in ROOT.glob("*/__init__.py")
    }
    assert not [name for name in names if name.startswith(("p4/", "tests/"))]
    assert lab_from(wheel, tmp_path / "venv")["status"] == "done"


def test_a_git_url_runs_the_lab(repository, tmp_path):
    assert lab_from(f"git+file://{repository}", tmp_path / "venv")["status"] == "done"
