"""The agent's bundle. Building one fetches wheels from the package index."""

import json
import platform
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from deploy.bundle import Platform, build
from deploy.labs.emulation.isolation import isolated
from tests.deploy.live import live, needs_ovs, swap

PYTHON = "{}.{}".format(*sys.version_info)
ELF_MACHINES = {"x86_64": 62, "aarch64": 183}


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    out = tmp_path_factory.mktemp("bundle") / "agent.pyz"
    build(Platform(PYTHON, platform.machine(), "2.28"), out)
    return out


@pytest.fixture
def bare_python(tmp_path):
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "bare"], check=True)
    return tmp_path / "bare" / "bin" / "python"


def install(python, bundle, prefix):
    command = [python, bundle, "--prefix", prefix]
    return subprocess.run(command, env={}, capture_output=True, text=True)


@pytest.mark.lab
@needs_ovs
def test_it_installs_offline_and_drives_open_vswitch(bundle, bare_python, tmp_path):
    prefix, update = tmp_path / "it's a prefix", swap(6)
    stale = prefix / "lib" / "ezsegway-agent" / "from_an_older_release.py"
    stale.parent.mkdir(parents=True)
    stale.touch()

    def run():
        assert not subprocess.check_output(["ip", "route", "show"])
        done = install(bare_python, bundle, prefix)
        assert done.returncode == 0, done.stderr
        with live(update) as net:
            net.service.stop("s1")
            config = net.service.folder / "agents" / "s1.json"
            agent = subprocess.Popen([prefix / "bin" / "ezsegway-agent", config], env={}, cwd="/")
            with net.lossless(update.flows):
                net.apply(update)
            mapped = Path(f"/proc/{agent.pid}/maps").read_text()
            agent.terminate()
            return mapped, agent.wait()

    mapped, code = isolated(run)
    assert code == 0 and not stale.exists()
    assert f"{prefix}/lib/ezsegway-agent/zmq/" in mapped and "site-packages" not in mapped
    assert (prefix / "lib" / "systemd" / "system" / "ezsegway-agent@.service").exists()
    names = {path.name for path in (prefix / "lib" / "ezsegway-agent").iterdir()}
    assert not names & {"networkx", "highspy", "numpy", "global_ctl", "ezsegway"}


@pytest.mark.lab
def test_one_for_another_switch_has_its_code_and_does_not_install_here(cli, tmp_path):
    python = "3.12" if PYTHON == "3.13" else "3.13"
    machine = min(ELF_MACHINES.keys() - {platform.machine()})
    out = tmp_path / "other.pyz"
    assert cli("bundle", "-o", out, "--python", python, "--machine", machine).code == 0
    with zipfile.ZipFile(out) as archive:
        compiled = [name for name in archive.namelist() if ".so" in Path(name).suffixes]
        assert {archive.read(name)[18] for name in compiled} == {ELF_MACHINES[machine]}
    assert any(f"cpython-{python.replace('.', '')}" in name for name in compiled)
    done = install(sys.executable, out, tmp_path / "prefix")
    assert done.returncode == 2 and f"is for Python {python} on {machine}" in done.stderr
    assert not (tmp_path / "prefix").exists()


@pytest.mark.lab
def test_one_that_does_not_start_leaves_the_installed_agent(bundle, tmp_path):
    with zipfile.ZipFile(bundle) as whole, zipfile.ZipFile(tmp_path / "broken.pyz", "w") as broken:
        assert json.loads(whole.read("bundle.json"))["format"] == 1
        for name in whole.namelist():
            broken.writestr(name, b"" if name.endswith(".so") else whole.read(name))
    kept = tmp_path / "prefix" / "lib" / "ezsegway-agent" / "kept"
    kept.mkdir(parents=True)
    done = install(sys.executable, tmp_path / "broken.pyz", tmp_path / "prefix")
    assert done.returncode == 2 and "the agent does not start here" in done.stderr
    assert list(kept.parent.parent.rglob("*")) == [kept.parent, kept]


@pytest.mark.parametrize(
    ("flag", "value", "cause"),
    [
        ("--python", "3.9", "not 3.11 or a later"),
        ("--python", "3.10", "not 3.11 or a later"),
        ("--machine", "../x", "not a name"),
        ("--libc", "2.12", "2.17 or later"),
        ("--libc", "bionic", "not musl"),
        ("--out", "absent/agent.pyz", "not a file in a folder that exists"),
        ("--machine", "vax", "pip cannot fetch the libraries for Python"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(cli, tmp_path, monkeypatch, flag, value, cause):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    outcome = cli("bundle", flag, value)
    assert outcome.code == 2 and cause in outcome.err
    assert not list(tmp_path.iterdir())
