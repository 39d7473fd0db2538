"""The Open vSwitch lab, end to end."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

import ezsegway
from global_ctl import strategies
from tests.support import CASES, case, scenario

pytestmark = [pytest.mark.lab, pytest.mark.needs("root", "ovs-vswitchd", "mnexec")]
LAB = [sys.executable, "-m", "ezsegway", "lab", "--dataplane", "ovs"]


def lossless(update, strategy="segway"):
    facts = ezsegway.lab(update, strategy, dataplane="ovs").to_dict()
    print(*(facts.get(key) for key in ("name", "update_ms", "packets_sent", "packets_lost")))
    assert (facts["packets_lost"], facts["packets_duplicated"]) == (0, 0), facts
    assert facts["status"] == "done" and facts["packets_sent"] > 100, facts
    assert (facts["delays"], facts["queue_drops"]) == ("emulated", 0)


def test_every_kind_of_flow_gets_through():
    update = scenario(
        ("added", 4, "", "abc"),
        ("withdrawn", 8, "abc", "", {"match": {"tcp_dst": 80}}),
        ("spread", 1, {"ac": 0.3, "abc": 0.7}, "ac", {"match": {"udp_src": "0x8000/0x8000"}}),
        ("not IP", 1, "ca", "cba", {"match": {"eth_type": 0x88CC, "eth_dst": "01:80:c2:0:0:e"}}),
        ("idle", 0, "ba", "ba"),
    )
    lossless(update)


def test_other_strategies_lose_no_packet(full):
    safe = [name for name in strategies.NAMES if name not in ("segway", "one-shot")]
    for strategy in safe if full else ["two-phase"]:
        lossless(case("parallel-segments"), strategy)


def test_the_shell_sees_the_new_rules_and_the_result_follows():
    done = subprocess.run(
        [*LAB, "--shell", "--json", CASES / "splittable-deadlock.json"],
        input="sh ovs-ofctl dump-flows s1\nexit\n",
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 0, done.stderr
    assert "s2 is s1, with h1 at 10.0.0.1" in done.stderr
    assert done.stderr.count("priority=30000,") == 4
    assert done.stdout.startswith('{"name": "splittable-deadlock"')


def descendants(pid):
    found = []
    with suppress(OSError):
        for children in Path(f"/proc/{pid}/task").glob("*/children"):
            for child in map(int, children.read_text().split()):
                found += [child, *descendants(child)]
    return found


def command_of(pid):
    """Empty for a process that has ended."""
    with suppress(OSError):
        return Path(f"/proc/{pid}/cmdline").read_text()
    return ""


def wait_until(condition):
    until = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < until
        time.sleep(0.02)


@pytest.mark.parametrize("ending", ["Ctrl-C", "kill -9", "crash inside"])
def test_nothing_is_left_behind(ending, tmp_path):
    def machine():
        interfaces = [x.split(":")[0] for x in Path("/proc/net/dev").read_text().splitlines()[2:]]
        files = [*tmp_path.iterdir(), *Path("/dev/shm").glob("ovs-*")]
        return [x for x in interfaces if x.strip().startswith(("s1", "ovs"))], files

    before = machine()
    with subprocess.Popen(
        [*LAB, CASES / "splittable-deadlock.json"],
        env={**os.environ, "TMPDIR": str(tmp_path)},
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as lab:
        wait_until(lambda: any("local_agent" in command_of(x) for x in descendants(lab.pid)))
        started = descendants(lab.pid)
        assert any("ovs-vswitchd" in command_of(pid) for pid in started)
        if ending == "Ctrl-C":
            os.killpg(lab.pid, signal.SIGINT)
        else:
            os.kill(lab.pid if ending == "kill -9" else started[1], signal.SIGKILL)
        errors = lab.stderr.read()
    assert lab.returncode == {"Ctrl-C": 130, "kill -9": -9, "crash inside": 2}[ending]
    assert "Traceback" not in errors
    wait_until(lambda: not any(map(command_of, started)))
    assert machine() == before
