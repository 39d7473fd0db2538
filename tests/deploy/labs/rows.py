"""Running a row of `benchmarks/lossless.py`, which judges each run."""

import subprocess
import sys

from tests.support import ROOT


def check_row(key, full, *files):
    """The row's cells by column, once every run has gone as expected."""
    runs = 10 if full else 1
    command = [sys.executable, ROOT / "benchmarks" / "lossless.py", *files, "--only", key]
    done = subprocess.run([*command, f"--runs={runs}"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    columns, _, cells = (line.strip("| ").split(" | ") for line in done.stdout.splitlines())
    print(*cells)
    row = dict(zip(columns, cells, strict=True))
    assert row["as expected"] == str(runs)
    assert int(row["packets sent"].replace(",", "")) > 100 * runs
    return row
