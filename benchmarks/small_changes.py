"""What moving one flow among many costs the controller, on real processes with memory switches."""

import argparse
import json
import re
import time
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from verdicts import Verdicts

import ezsegway
from ezsegway.service.launcher import Launcher
from local_agent.config import AgentConfig

BATCH = 5000
WAYS = ["a", "b", "d"], ["a", "c", "d"]


def network_with(count):
    links = [
        {"a": a, "b": b, "capacity_mbps": 1e6, "delay_ms": 1} for a, b in ("ab", "bd", "ac", "cd")
    ]
    flows = [
        {
            "id": f"f{n}",
            "volume_mbps": 1,
            "old": [],
            "new": WAYS[n % 2],
            "match": {"ipv4_dst": f"10.{n >> 16}.{n >> 8 & 255}.{n & 255}"},
        }
        for n in range(count)
    ]
    return ezsegway.scenario_from_dict({"network": {"links": links}, "flows": flows})


def usage(service):
    """The controller's processor time in ms, and in kB its store's size and all that it wrote."""
    pid = service.processes[None].pid
    # The clock of a process's processor time, as clock_getcpuclockid(3) makes it.
    cpu_ms = time.clock_gettime(~pid << 3 | 2) * 1000
    written = re.search(r"wchar: (\d+)", Path(f"/proc/{pid}/io").read_text())[1]
    return cpu_ms, (service.folder / "controller.db").stat().st_size / 1000, int(written) / 1000


def launcher(network, folder):
    """The switches keep no file, which they would write whole at each change."""
    service = Launcher(network, folder)
    for path in service.files.agents.values():
        AgentConfig.load(path).changed(state=None).save(path)
    config = json.loads(service.config().read_text())
    service.config().write_text(json.dumps(config | {"patience_s": 600}))
    return service


def measure(count, moves):
    """The mean usage of a partial update, and that of a whole file with one change."""
    start = network_with(count)
    with TemporaryDirectory() as folder, launcher(start.network, Path(folder)) as service:
        client = ezsegway.Client(folder, timeout_s=600)
        for first in range(0, count, BATCH):
            added = client.apply(replace(start, flows=start.flows[first:][:BATCH]), partial=True)
            assert added.state == "done", added
        flows = [replace(flow, old=flow.new) for flow in start.flows]
        routes = flows[0].new, flows[1].new

        def mean(numbers, partial):
            before = usage(service)
            for n in numbers:
                flows[n] = replace(flows[n], new=routes[1 - n % 2])
                target = replace(start, flows=(flows[n],) if partial else tuple(flows))
                assert client.apply(target, partial=partial).state == "done"
                flows[n] = replace(flows[n], old=flows[n].new)
            return [(x - y) / len(numbers) for x, y in zip(usage(service), before, strict=True)]

        with client:
            return mean(range(moves), partial=True), mean([moves], partial=False)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("flows", nargs="*", type=int, default=[10_000, 100_000])
    parser.add_argument("--moves", type=int, default=30)
    arguments, verdicts, smallest_ms = parser.parse_args(), Verdicts(), None
    for count in (100, *arguments.flows):
        (cpu_ms, grown, written), whole = measure(count, arguments.moves)
        smallest_ms, what = smallest_ms or cpu_ms, f"one flow among {count:,}"
        most_ms = 3 * smallest_ms if count == 10_000 else None
        verdicts.at_most(f"{what}: processor ms", cpu_ms, most_ms)
        verdicts.at_most(f"{what}: kB stored", grown, 50)
        verdicts.at_most(f"{what}: kB written", written, None)
        verdicts.at_most("  in a whole file: processor ms", whole[0], None)
        verdicts.at_most("  in a whole file: kB stored", whole[1], 50)
    verdicts.exit()


if __name__ == "__main__":
    main()
