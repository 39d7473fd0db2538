"""The P4 project's compiler and switch, and the program that they run."""

import shutil
import subprocess
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from deploy.labs import LabError

COMPILER = "p4c-bm2-ss"
SWITCH = "simple_switch"
SOURCE = Path(__file__).parent / "p4src" / "ezsegway.p4"

_SOURCES = {
    COMPILER: "the package p4lang-p4c, or https://github.com/p4lang/p4c",
    SWITCH: "the package p4lang-bmv2, or https://github.com/p4lang/behavioral-model",
}


class Program(NamedTuple):
    json: bytes
    """What `simple_switch` loads."""
    warnings: str


def require_tools() -> None:
    if absent := [f"{x} (from {where})" for x, where in _SOURCES.items() if not shutil.which(x)]:
        raise LabError("the bmv2 lab needs on the PATH: " + ", and ".join(absent))


@cache
def compile_program() -> Program:
    with TemporaryDirectory(prefix="ezsegway-") as folder:
        output = Path(folder, "ezsegway.json")
        done = subprocess.run([COMPILER, "-o", output, SOURCE], capture_output=True, text=True)
        if done.returncode:
            raise LabError(f"{COMPILER} could not compile {SOURCE}:\n{done.stderr.strip()}")
        return Program(output.read_bytes(), done.stdout + done.stderr)
