"""Packets lost by the service on Open vSwitch, on links with delay and capacity. Needs root."""

import argparse
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import partial
from itertools import pairwise
from pathlib import Path
from statistics import median

import ezsegway
from deploy.labs import LabSettings, ovs
from deploy.labs.emulation.isolation import isolated
from ezsegway.service.lab import open_lab
from ezsegway.updates import audited

EXAMPLES = Path(__file__).parent.parent / "examples"
COLLECT_S = 60
COLUMNS = (
    *("update", "strategy", "runs", "packets sent", "lost", "duplicated", "queue drops"),
    *("`update_ms`, median", "over simulated, median", "worst", "as expected"),
)


class Harm(Enum):
    NONE = auto()
    BLACK_HOLE = auto()
    CONGESTION = auto()


@dataclass(frozen=True)
class Row:
    key: str
    title: str
    scenario: ezsegway.Scenario
    settings: LabSettings = field(default_factory=LabSettings)
    busy_loops: int = 0
    harm: Harm = Harm.NONE

    @property
    def strategy(self):
        return "segway" if self.harm is Harm.NONE else "one-shot"


def reroute(delay_ms, controller="s1"):
    """One flow leaves a path of three links for one of two."""
    old, new = ["s1", "s2", "s3", "s4"], ["s1", "s5", "s4"]
    links = [
        {"a": a, "b": b, "capacity_mbps": 10, "delay_ms": delay_ms}
        for a, b in (*pairwise(old), *pairwise(new))
    ]
    flows = [{"id": "f", "volume_mbps": 5, "old": old, "new": new}]
    network = {"controller": controller, "links": links}
    return ezsegway.scenario_from_dict({"network": network, "flows": flows})


def rows(files) -> Iterator[Row]:
    unknown, title = LabSettings(extra_delay_ms=45), "45 ms of unknown delay"
    yield Row("long-links", "40 ms links", reroute(40))
    yield Row("unknown-delay", f"{title}, in band", reroute(1), unknown)
    managed = replace(unknown, in_band=False)
    yield Row("management", f"{title}, management network", reroute(1), managed)
    tangle = ezsegway.load_scenario(EXAMPLES / "cases" / "inloop-pair.json")
    yield Row("cache", "`inloop-pair`, 9,000 cached flows", tangle, LabSettings(cached_flows=9000))
    yield Row("busy", "`inloop-pair`, beside two busy loops", tangle, busy_loops=2)
    cases = map(ezsegway.load_scenario, sorted(EXAMPLES.glob("cases/*.json")))
    crowded = ezsegway.load_scenario(EXAMPLES / "congestion-only.json")
    finishing = (case for case in cases if not ezsegway.plan(case).refusal)
    for scenario in (*map(ezsegway.load_scenario, files), *finishing, crowded):
        yield Row(scenario.name, f"`{scenario.name}`", scenario)
    # Beside s2, the controller has the old rule there deleted before the head has heard.
    yield Row("black-hole", "40 ms links", reroute(40, controller="s2"), harm=Harm.BLACK_HOLE)
    yield Row("congestion", "`congestion-only`", crowded, harm=Harm.CONGESTION)


def measure(row, runs, linger_ms):
    """Each run's result, as `--json` gives it. The network is built once."""
    scenario, options = ovs.adapt(row.scenario, ezsegway.Options())
    results = []
    with open_lab(scenario, replace(row.settings, linger_ms=linger_ms), "ovs") as lab:

        def entries():
            dump = partial(lab.testbed.bridges.ofctl, "dump-flows")
            return sum(dump(switch).count("actions=") for switch in scenario.network.switches)

        at_first = entries()
        for run in range(runs):
            if run:
                lab.install_old()
            # A rule that lingered from the last run could hide one that this run installs late.
            until = time.monotonic() + COLLECT_S + linger_ms / 1000
            while entries() > at_first:
                if time.monotonic() > until:
                    raise ezsegway.LabError("retired rules are still on the switches")
                time.sleep(0.1)
            with ExitStack() as loops:
                for _ in range(row.busy_loops):
                    command = [sys.executable, "-c", "while True: pass"]
                    loop = loops.enter_context(subprocess.Popen(command, start_new_session=True))
                    loops.callback(loop.kill)
                results.append(audited(lab.update(row.strategy, options, last=False)).to_dict())
    return results


def as_expected(row, result):
    lost, dropped = result.get("packets_lost"), result.get("queue_drops")
    if row.harm is Harm.BLACK_HOLE:
        return lost and not dropped
    if row.harm is Harm.CONGESTION:
        kinds = {violation["kind"] for violation in result["violations"]}
        return lost and lost <= dropped and kinds == {"congestion"}
    cached = result.get("cached_flows", 0) >= row.settings.cached_flows
    return result["status"] == "done" and not result["packets_duplicated"] and cached


def cells(row, results):
    keys = ("packets_sent", "packets_lost", "packets_duplicated", "queue_drops")
    times = [result["update_ms"] for result in results if result["update_ms"]]
    # The simulator has no figure for links that differ from the scenario's.
    known = not row.settings.extra_delay_ms
    simulated = known and ezsegway.simulate(row.scenario, row.strategy).update_ms
    yield from (row.title, f"`{row.strategy}`", len(results))
    yield from (f"{sum(result.get(key, 0) for result in results):,}" for key in keys)
    yield f"{median(times):.0f}" if times else ""
    yield from (f"{x(times) / simulated:.2f}" if times and simulated else "" for x in (median, max))
    yield sum(bool(as_expected(row, result)) for result in results)


def print_row(texts):
    print("|", " | ".join(map(str, texts)), "|", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="more scenarios, a row for each")
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--only", action="append", metavar="ROW", help="may be repeated")
    parser.add_argument("--linger-ms", type=float, default=1000, help="each run waits it out twice")
    args = parser.parse_args()
    every = list(rows(args.files))
    if set(args.only or ()) - {row.key for row in every}:
        parser.error("--only: choose from " + ", ".join(row.key for row in every))
    print_row(COLUMNS)
    print_row(["---"] * len(COLUMNS))
    unexpected = 0
    for row in (row for row in every if row.key in (args.only or [row.key])):
        results = isolated(partial(measure, row, args.runs, args.linger_ms))
        print_row(cells(row, results))
        for result in (result for result in results if not as_expected(row, result)):
            unexpected += 1
            print(row.key, result | {"violations": result["violations"][:3]}, file=sys.stderr)
    sys.exit(1 if unexpected else 0)
