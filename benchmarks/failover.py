"""Seconds from each fault until a leader serves again: `sudo python -m benchmarks.failover [RUNS]`.

It fails if a packet or an acknowledged update is lost.
"""

import os
import sys

from deploy.labs.emulation.isolation import isolated
from tests.deploy.failover import FAULTS, failover


def measure(runs: int) -> dict[str, list[float]]:
    with failover() as site:
        return {fault: [site.strike(fault) for _ in range(runs)] for fault in FAULTS}


if __name__ == "__main__":
    for fault, seconds in isolated(
        lambda: measure(int(sys.argv[1]) if sys.argv[1:] else 3)
    ).items():
        print(f"{fault:10} {min(seconds):.1f} to {max(seconds):.1f} s")
    print(f"load average {os.getloadavg()[0]:.1f}")
