"""The agent alone, as one file that installs on a switch with no network and no pip.

The file is a zip archive that Python runs:

    __main__.py               `installer`
    bundle.json               the format, the release, and the Python and CPU that it is for
    ezsegway-agent@.service
    lib/                      the agent and its libraries
"""

import json
import re
import shutil
import subprocess
import sys
import zipapp
from dataclasses import asdict, dataclass
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory

from deploy.bundle.installer import BUNDLE_FORMAT, MANIFEST, UNIT
from global_ctl.errors import InputError

_PACKAGES = ("protocol", "local_agent")
_LIBRARIES = ("msgspec", "netaddr", "os-ken", "pyzmq")
"""Without their own dependencies: the agent uses only os-ken's codec."""
_UNUSED = ("bin", "netaddr/tests", "os_ken/services", "os_ken/tests")
_OLDEST_PYTHON = 11
_OLDEST_GLIBC = 17


@dataclass(frozen=True)
class Platform:
    """The switch's Linux."""

    python: str
    machine: str
    libc: str
    """A version of glibc, or `musl`."""

    def __post_init__(self) -> None:
        if not re.fullmatch(r"3\.[1-9][0-9]", self.python) or int(self.python[2:]) < _OLDEST_PYTHON:
            raise InputError(f"--python: {self.python!r} is not 3.{_OLDEST_PYTHON} or a later 3.N")
        if not re.fullmatch(r"[a-z0-9_]+", self.machine):
            raise InputError(f"--machine: {self.machine!r} is not a name such as x86_64 or aarch64")
        if not (re.fullmatch(r"musl|2\.[1-9][0-9]", self.libc) and self.platforms):
            raise InputError(f"--libc: {self.libc!r} is not musl, or 2.{_OLDEST_GLIBC} or later")

    @property
    def platforms(self) -> list[str]:
        """The tags of the wheels that run there. pip does not infer older ones from a newer."""
        if self.libc == "musl":
            return [f"musllinux_1_{minor}_{self.machine}" for minor in (2, 1)]
        minors = range(int(self.libc[2:]), _OLDEST_GLIBC - 1, -1)
        tags = [f"manylinux_2_{minor}_{self.machine}" for minor in minors]
        return tags and [*tags, f"manylinux2014_{self.machine}"]

    @property
    def file_name(self) -> str:
        return f"ezsegway-agent-{version('ezsegway')}-py{self.python}-{self.machine}.pyz"


def build(switch: Platform, out: Path) -> None:
    """Write the bundle, with the libraries at the versions that this installation has."""
    if out.is_dir() or not out.parent.is_dir():
        raise InputError(f"{out}: not a file in a folder that exists")
    with TemporaryDirectory(dir=out.parent) as draft:
        root = Path(draft, "bundle")
        _fetch_libraries(switch, root / "lib")
        for name in _PACKAGES:
            ignore = shutil.ignore_patterns("__pycache__")
            shutil.copytree(str(files(name)), root / "lib" / name, ignore=ignore)
        shutil.copy(str(files("deploy.systemd") / UNIT), root)
        shutil.copy(str(files(__name__) / "installer.py"), root / "__main__.py")
        manifest = {"format": BUNDLE_FORMAT, "release": version("ezsegway"), **asdict(switch)}
        (root / MANIFEST).write_text(json.dumps(manifest, indent=2) + "\n")
        zipapp.create_archive(root, Path(draft, "bundle.pyz"), compressed=True)
        Path(draft, "bundle.pyz").replace(out)


def _fetch_libraries(switch: Platform, folder: Path) -> None:
    command = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-compile"]
    command += ["--only-binary=:all:", f"--target={folder}", f"--python-version={switch.python}"]
    command += [f"--platform={tag}" for tag in switch.platforms]
    command += [f"{name}=={version(name)}" for name in _LIBRARIES]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    if done.returncode:
        lines = done.stderr.strip().splitlines() or ["no reason given"]
        cause = next((x for x in reversed(lines) if x.startswith("ERROR")), lines[-1])
        raise InputError(
            f"pip cannot fetch the libraries for Python {switch.python} on {switch.machine} "
            f"with libc {switch.libc}: {cause.removeprefix('ERROR: ')}"
        )
    for name in _UNUSED:
        shutil.rmtree(folder / name, ignore_errors=True)
