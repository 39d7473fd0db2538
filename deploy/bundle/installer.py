"""Install the ezsegway agent from this bundle, for the Python that runs it."""

# This runs on the switch, alone. It keeps to the syntax of Python 3.6, so that it can tell one
# that is too old what is wrong.

import argparse
import compileall
import json
import os
import platform
import shlex
import subprocess
import sys
import zipfile
from pathlib import Path
from tempfile import TemporaryDirectory

BUNDLE_FORMAT = 1
MANIFEST = "bundle.json"
UNIT = "ezsegway-agent@.service"

_START = "from local_agent.__main__ import main; main()"
_SELF_TEST = (
    "import local_agent.__main__; from local_agent.dataplanes.openflow.wire import codec; "
    "codec.Codec(codec.OPENFLOW_13); codec.Codec(codec.OPENFLOW_15)"
)


class IncompatibleError(Exception):
    """The bundle does not run on this machine."""


def install(bundle: zipfile.ZipFile, prefix: Path) -> "list[Path]":
    """An agent that is installed already is replaced only once the new one has been tried."""
    _check(json.loads(bundle.read(MANIFEST)))
    home = prefix / "lib" / "ezsegway-agent"
    program, unit = prefix / "bin" / "ezsegway-agent", prefix / "lib" / "systemd" / "system" / UNIT
    home.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=home.parent) as draft:
        bundle.extractall(draft)
        new = Path(draft, "lib")
        Path(draft, MANIFEST).rename(new / MANIFEST)
        tried = subprocess.run(_python(new, _SELF_TEST), stderr=subprocess.PIPE)
        if tried.returncode:
            cause = tried.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise IncompatibleError(
                f"the agent does not start here ({cause}); check the bundle's --libc"
            )
        # The unit lets the agent write nowhere, so it would otherwise compile at every start.
        compileall.compile_dir(new, ddir=home, quiet=2)
        for path in (program, unit):
            path.parent.mkdir(parents=True, exist_ok=True)
        if home.exists():
            home.rename(Path(draft, "old"))
        new.rename(home)
    words = " ".join(map(shlex.quote, _python(home, _START)))
    program.write_text(f'#!/bin/sh\nexec {words} "$@"\n')
    program.chmod(0o755)
    unit.write_bytes(bundle.read(UNIT))
    return [program, home, unit]


def _check(manifest: "dict[str, str]") -> None:
    here = "{}.{}".format(*sys.version_info), platform.machine()
    if (manifest["python"], manifest["machine"]) != here:
        raise IncompatibleError(
            "this bundle is for Python {python} on {machine}, ".format(**manifest)
            + "and this is Python {} on {}; run it with that Python, or make ".format(*here)
            + "another with `ezsegway bundle --python 3.N --machine CPU`"
        )


def _python(lib: Path, code: str) -> "list[str]":
    """A command that sees `lib` and the standard library, and none of the machine's packages."""
    code = f"import sys; sys.path.insert(0, {str(lib)!r}); {code}"
    return [sys.executable, "-I", "-S", "-B", "-c", code]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--prefix", default="/usr/local", help="default: %(default)s")
    prefix = Path(parser.parse_args().prefix).absolute()
    os.umask(0o022)  # The agent runs as another user.
    try:
        with zipfile.ZipFile(Path(__file__).parent) as bundle:
            print(*install(bundle, prefix), sep="\n")
    except (IncompatibleError, OSError, zipfile.BadZipFile) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)


if __name__ == "__main__":
    main()
