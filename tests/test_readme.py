"""The README's examples, run as written."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT

README = (ROOT / "README.md").read_text()
BLOCKS = re.findall(r"```(sh|python)\n(.*?)```", README, re.S)
LINES = [line for kind, code in BLOCKS if kind == "sh" for line in code.splitlines()]
BIN = Path(sys.executable).parent


def run(script, folder):
    (folder / "examples").symlink_to(ROOT / "examples")
    (folder / ".venv").symlink_to(BIN.parent)
    done = subprocess.run(
        ["bash", "-ec", f"trap 'kill $(jobs -p) 2>/dev/null || true; wait' EXIT\n{script}"],
        cwd=folder,
        env=os.environ | {"PATH": f"{BIN}:{os.environ['PATH']}"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.lab
def test_the_examples_that_need_no_root(tmp_path):
    script = [
        code if kind == "sh" else f"python -c {shlex.quote(code)}"
        for kind, code in BLOCKS
        if not code.startswith(("make", "sudo"))
    ]
    count_daemons = 'echo "daemons left: $(jobs -rp | wc -l)"'
    *_, trial, applied, undone, left = run(
        "\n".join([*script, count_daemons]), tmp_path
    ).splitlines()
    assert [line.split()[0] for line in (trial, applied, undone)] == ["done"] * 3
    assert left == "daemons left: 0"
    assert (tmp_path / "update.html").exists()


@pytest.mark.lab
@pytest.mark.parametrize(
    "plane",
    [
        pytest.param("ovs", marks=pytest.mark.needs("root", "ovs-vswitchd")),
        pytest.param("bmv2", marks=pytest.mark.needs("root", "p4c-bm2-ss", "simple_switch")),
    ],
)
def test_the_examples_with_real_packets(plane, tmp_path):
    inputs = [line for line in LINES if line.startswith(("ezsegway import", "ezsegway reroute"))]
    (lab,) = [line.removeprefix("sudo ") for line in LINES if line.endswith(plane)]
    assert "packets lost: 0" in run("\n".join([*inputs, lab]), tmp_path)


@pytest.mark.lab
def test_the_demo(tmp_path):
    (recipe,) = re.findall(r"^demo:.*\n\t\$\(BIN\)/(.*)", (ROOT / "Makefile").read_text(), re.M)
    assert "audit: no violations" in run(recipe, tmp_path)
    assert (tmp_path / "demo.html").exists()


@pytest.mark.parametrize(
    "page", [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")], ids=lambda page: page.stem
)
def test_a_pages_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
