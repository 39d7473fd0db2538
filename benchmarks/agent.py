"""An installed agent's memory, start-up time and idle load, on Open vSwitch. Needs root."""

import argparse
import json
import os
import re
import subprocess
import time
from functools import partial
from pathlib import Path
from statistics import median

from verdicts import Verdicts

import ezsegway
from deploy.labs import ovs
from deploy.labs.emulation.isolation import isolated
from deploy.labs.ovs.vswitch import bridges
from ezsegway.mininet import Service

PATHS = ["s1", "s2"], ["s1", "s3", "s2"]
STARTS = 5
UPDATES = 10
IDLE_S = 20


def target(count, path):
    ends = ("s1", "s2"), ("s1", "s3"), ("s3", "s2")
    links = [{"a": a, "b": b, "capacity_mbps": count, "delay_ms": 0} for a, b in ends]
    flows = [{"id": f"flow-{n}", "volume_mbps": 0.1, "old": [], "new": path} for n in range(count)]
    scenario = ezsegway.scenario_from_dict({"network": {"links": links}, "flows": flows})
    return ovs.adapt(scenario, ezsegway.Options())[0]


def seconds_until(event, agent, since):
    for line in agent.stderr:
        if json.loads(line)["event"] == event:
            return time.monotonic() - since
    raise SystemExit("the agent stopped")


def cpu_s(pid):
    ticks = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")


def measure(program, count):
    targets = [target(count, path) for path in PATHS]
    with bridges(targets[0]) as network, Service(network.emulation.mininet) as service:

        def apply(turn):
            update = service.client.apply(targets[turn % 2], force=True)
            if update.state != "done":
                raise SystemExit(update.reason)

        apply(1)
        service.stop("s1")
        agent, ready, reported = None, [], []
        for _ in range(STARTS):
            if agent:
                agent.terminate()
                agent.communicate()
            command, started = [program, service.folder / "agents" / "s1.json"], time.monotonic()
            agent = subprocess.Popen(command, stderr=subprocess.PIPE)
            ready.append(seconds_until("ready", agent, started))
            reported.append(seconds_until("rules read", agent, started))
        for turn in range(UPDATES):
            apply(turn)
        time.sleep(1)
        before = cpu_s(agent.pid)
        time.sleep(IDLE_S)
        idle = 100 * (cpu_s(agent.pid) - before) / IDLE_S
        peak = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{agent.pid}/status").read_text())
        return int(peak[1]) * 1024 / 1e6, median(ready), median(reported), idle


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program", help="ezsegway-agent, as a bundle installed it")
    parser.add_argument("--flows", type=int, default=1000)
    args = parser.parse_args()
    peak, ready, reported, idle = isolated(partial(measure, args.program, args.flows))
    verdicts = Verdicts()
    verdicts.at_most(f"peak resident with {args.flows} flows, MB", peak, 60)
    verdicts.at_most("start to ready, median, s", ready, 1)
    verdicts.at_most("start to rules reported, median, s", reported, None)
    verdicts.at_most("idle, % of a core", idle, 1)
    verdicts.exit()
