"""The P4 project's compiler and switches, and the program that they run."""

import shutil
import subprocess
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from deploy.labs import LabError

COMPILER = "p4c-bm2-ss"
SWITCH = "simple_switch"
GRPC_SWITCH = "simple_switch_grpc"
SOURCE = Path(__file__).parent / "p4src" / "ezsegway.p4"
JSON, P4INFO = "program.json", "program.p4info.txt"

SOURCES = {
    COMPILER: "the package p4lang-p4c, or https://github.com/p4lang/p4c",
    SWITCH: "the package p4lang-bmv2, or https://github.com/p4lang/behavioral-model",
}


class Program(NamedTuple):
    json: bytes
    """What BMv2 loads."""
    p4info: bytes
    warnings: str = ""

    def save(self, folder: Path) -> None:
        """As `JSON` and `P4INFO`."""
        (folder / JSON).write_bytes(self.json)
        (folder / P4INFO).write_bytes(self.p4info)


def find_switch() -> str:
    """The switch for the lab: that with P4Runtime if it can be used. Raises `LabError` unless
    there is one, and the compiler."""
    switch = GRPC_SWITCH if shutil.which(GRPC_SWITCH) and find_spec("finsy") else SWITCH
    if absent := [f"{x} (from {SOURCES[x]})" for x in (COMPILER, switch) if not shutil.which(x)]:
        raise LabError("the bmv2 lab needs on the PATH: " + ", and ".join(absent))
    return switch


@cache
def own_program() -> Program:
    return compile_program(SOURCE)


def compile_program(source: Path) -> Program:
    """`source` may include ez.p4."""
    with TemporaryDirectory(prefix="ezsegway-") as folder:
        json, p4info = Path(folder, JSON), Path(folder, P4INFO)
        flags = "-I", SOURCE.parent, "-o", json, "--p4runtime-files", p4info
        done = subprocess.run(
            [COMPILER, *flags, source], capture_output=True, text=True, errors="replace"
        )
        if done.returncode:
            raise LabError(f"{COMPILER} could not compile {source}:\n{done.stderr.strip()}")
        return Program(json.read_bytes(), p4info.read_bytes(), done.stdout + done.stderr)
