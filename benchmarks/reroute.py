"""Reroute many flows over four Open vSwitch bridges, beside the time that `ovs-ofctl` takes to
write three times as many rules in one bundle.

    sudo .venv/bin/python benchmarks/reroute.py [--flows 10000] [--runs 5]
"""

import argparse
import os
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import mkdtemp

from verdicts import Verdicts

import ezsegway
from deploy.labs.emulation.isolation import isolated
from ezsegway.service.launcher import Launcher

MIDDLES = "s2", "s3"
LINGER_MS = 500
"""So that no run finds the rules of the one before still there."""


def reroute(flows: int, old: str | None, new: str) -> ezsegway.Scenario:
    ends = [(end, middle) for end in ("s1", "s4") for middle in MIDDLES]
    links = [{"a": a, "b": b, "capacity_mbps": flows, "delay_ms": 0} for a, b in ends]
    entries = [
        {
            "id": f"f{n}",
            "volume_mbps": 0.1,
            "old": ["s1", old, "s4"] if old else [],
            "new": ["s1", new, "s4"],
            "match": {"ipv4_dst": address(n)},
        }
        for n in range(flows)
    ]
    return ezsegway.scenario_from_dict({"network": {"links": links}, "flows": entries})


def address(number: int) -> str:
    return "10." + ".".join(map(str, (number + (1 << 16)).to_bytes(3)))


def seconds_of(*command: object) -> float:
    started = time.monotonic()
    subprocess.run(list(map(str, command)), check=True, capture_output=True)
    return time.monotonic() - started


def cpu_seconds(pid: int) -> float:
    user, system = Path(f"/proc/{pid}/stat").read_text().split()[13:15]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def measure(flows: int, runs: int) -> dict[str, list[float]]:
    from deploy.labs.ovs.vswitch import bridges, call

    start, folder = reroute(flows, None, "s2"), Path(mkdtemp())
    rules = (f"ip,nw_dst={address(n)},actions=output:1\n" for n in range(3 * flows))
    (folder / "rules").write_text("".join(rules))
    for new, old in (MIDDLES, MIDDLES[::-1]):
        ezsegway.save_scenario(reroute(flows, old, new), folder / f"{new}.json")
    with bridges(start) as network:
        call("ovs-vsctl", "add-br", "plain", "--", "set", "bridge", "plain", "datapath_type=netdev")
        switches = {
            name: {
                "ports": ports,
                "hosts": [{"port": 1, "match": {"ipv4_dst": "10.0.0.0/8"}}],
                "dataplane_options": {"connect": network.address(name)},
                "linger_ms": LINGER_MS,
            }
            for name, ports in network.emulation.ports.items()
        }
        site = {"switches": switches}
        with Launcher(start.network, folder / "service", site, "openflow") as service:
            assert service.client.apply(start).state == "done"
            pids = {name or "controller": x.pid for name, x in service.processes.items()}
            pids["ovs-vswitchd"] = int((network.folder / "ovs-vswitchd.pid").read_text())
            found: dict[str, list[float]] = {x: [] for x in ("bundle", "update", "command", *pids)}
            for run in range(runs):
                bundle = "ovs-ofctl", "--bundle", "add-flows", "plain", folder / "rules"
                found["bundle"].append(seconds_of(*bundle))
                call("ovs-ofctl", "del-flows", "plain")
                time.sleep(1)
                before = {name: cpu_seconds(pid) for name, pid in pids.items()}
                target = folder / f"{MIDDLES[1 - run % 2]}.json"
                apply = sys.executable, "-m", "ezsegway", "apply", target, "-c", service.folder
                found["command"].append(seconds_of(*apply))
                found["update"].append((service.client.history(1)[0].update_ms or 0) / 1000)
                time.sleep(1 + LINGER_MS / 1000)
                for name, pid in pids.items():
                    found[name].append(cpu_seconds(pid) - before[name])
            return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--flows", type=int, default=10_000)
    parser.add_argument("--runs", type=int, default=5)
    args = parser.parse_args()
    seconds = {k: median(v) for k, v in isolated(partial(measure, args.flows, args.runs)).items()}
    bundle, update, command = (seconds.pop(x) for x in ("bundle", "update", "command"))
    print(f"median s: ovs-ofctl {bundle:.2f}, the update {update:.2f}, the command {command:.2f}")
    print("processor s:", ", ".join(f"{name} {used:.2f}" for name, used in seconds.items()))
    verdicts = Verdicts()
    verdicts.at_most("the update over ovs-ofctl", update / bundle, 3)
    verdicts.at_most("the command over ovs-ofctl", command / bundle, 8)
    verdicts.exit()


if __name__ == "__main__":
    main()
