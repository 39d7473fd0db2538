import subprocess

import pytest

from tests.support import ROOT

UNITS = ROOT / "deploy" / "systemd"
pytestmark = [
    pytest.mark.needs("systemd-analyze"),
    pytest.mark.parametrize("unit", ["ezsegway-controller.service", "ezsegway-agent@.service"]),
]


def analyze(*args):
    done = subprocess.run(["systemd-analyze", *args], capture_output=True, text=True)
    return done.returncode, done.stdout + done.stderr


def test_a_unit_verifies_without_a_warning(unit, tmp_path):
    """In a root of its own, with the programs where the manual puts them."""
    programs, units = tmp_path / "usr/local/bin", tmp_path / "etc/systemd/system"
    for folder in (programs, units):
        folder.mkdir(parents=True)
    (units / unit).write_text((UNITS / unit).read_text())
    (units / "sysinit.target").write_text("[Unit]\n")
    verify = "verify", f"--root={tmp_path}", unit.replace("@", "@s1")
    assert "not executable" in analyze(*verify)[1]
    for name in ("ezsegway", "ezsegway-agent"):
        (programs / name).touch(0o755)
    assert analyze(*verify) == (0, "")


def test_a_unit_is_confined(unit):
    code, report = analyze("security", "--offline=yes", "--threshold=20", UNITS / unit)
    assert code == 0, report
