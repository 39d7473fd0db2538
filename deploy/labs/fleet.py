"""One agent process for each switch, on loopback, and the controller's socket to them."""

import socket
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Self

import zmq

from deploy.labs import LabError
from global_ctl.drivers import Driver
from global_ctl.drivers.run import Run, stall_reason
from global_ctl.drivers.staged import StagedDriver
from global_ctl.model import Scenario
from global_ctl.tables import Tables
from local_agent.config import AgentConfig, Neighbour
from local_agent.journal import Journal
from protocol.codec import decode
from protocol.keys import Keys, link_keys
from protocol.messages import Hello, SetRules

_LOOPBACK = "127.0.0.1"
_TICK_MS = 200


def _now_ms() -> float:
    return time.monotonic() * 1000


class Fleet(ExitStack):
    """Loopback has no delay, so each agent holds back its messages by the scenario's delays.

    An agent stops when its standard input closes, and so does not outlive a lab that is killed.
    """

    def __init__(self, scenario: Scenario, patience_s: float) -> None:
        super().__init__()
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self._scenario = scenario
        self._patience_s = patience_s
        self._tables = Tables.before(scenario)
        self._exchanged = 0

    def __enter__(self) -> Self:
        folder = Path(self.enter_context(TemporaryDirectory(prefix="ezsegway-")))
        self._stems = {s: folder / str(i) for i, s in enumerate(self._scenario.network.switches)}
        self._socket = self.enter_context(self.enter_context(zmq.Context()).socket(zmq.ROUTER))
        self._socket.linger = self._socket.sndhwm = 0
        self._socket.bind(f"tcp://{_LOOPBACK}:*")
        self.callback(self.stop)
        return self

    def start(self, adjust: Callable[[AgentConfig], AgentConfig] = lambda config: config) -> None:
        """Start the agents, each with its configuration as `adjust` leaves it, and await them."""
        network = self._scenario.network
        keys = link_keys((link.a, link.b) for link in network.links)
        with ExitStack() as stack:
            udp = {
                s: stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for s in self._stems
            }
            for each in udp.values():
                each.bind((_LOOPBACK, 0))
            ports = {switch: each.getsockname()[1] for switch, each in udp.items()}
            for switch, stem in self._stems.items():
                Keys(links=keys[switch]).save(stem.with_suffix(".key"))
                delays = network.neighbours[switch]
                config = AgentConfig(
                    switch,
                    self._socket.getsockopt_string(zmq.LAST_ENDPOINT),
                    ports[switch],
                    {name: Neighbour(_LOOPBACK, ports[name], ms) for name, ms in delays.items()},
                    keys=str(stem.with_suffix(".key")),
                    starts_empty=True,
                    emulate_delay_ms=network.control_delay[switch],
                    journal=str(stem.with_suffix(".jsonl")),
                )
                adjust(config).save(stem.with_suffix(".json"))
                self._launch(switch, udp[switch].fileno())
        silent, until = set(self._stems), _now_ms() + 1000 * (30 + len(self._stems))
        while silent:
            if _now_ms() > until:
                raise LabError("these agents did not start: " + ", ".join(sorted(silent)))
            silent -= {s for s, report in self._receive(_TICK_MS) if isinstance(report, Hello)}

    def install_old_rules(self) -> None:
        matches = {flow.id: flow.match for flow in self._scenario.flows if flow.match}
        commands = {s: SetRules.of(0, 0, self._tables.rules(s), matches) for s in self._stems}
        driver = StagedDriver(0, [(0.0, commands)])
        self._drive(driver)
        if reason := stall_reason(driver):
            raise LabError(f"could not install the old rules: {reason}")

    def update(self, driver: Driver) -> Run:
        """Drive an update to its end, then stop the agents. The switches keep their rules."""
        self._exchanged = 0
        started = _now_ms()
        self._drive(driver)
        update_ms = _now_ms() - started if driver.finished else None
        self.stop()
        counts = Counter(controller_messages=self._exchanged)
        changes = []
        for switch, stem in self._stems.items():
            made, counted = Journal(stem.with_suffix(".jsonl")).read(switch)
            changes += [
                c._replace(t_ms=c.t_ms - started) for c in made if c.t_ms and c.t_ms > started
            ]
            counts.update(counted)
        changes.sort(key=lambda change: change.t_ms or 0)
        trace = self._tables.in_force(self._stems) + changes
        return Run(update_ms, trace, counts, stall_reason(driver), measured={"delays": "emulated"})

    def stop(self) -> None:
        for process in self.processes.values():
            assert process.stdin
            process.stdin.close()
        for process in self.processes.values():
            with suppress(subprocess.TimeoutExpired):
                process.wait(5)
            process.kill()
            process.wait()

    def _launch(self, switch: str, udp: int) -> None:
        stem = self._stems[switch]
        command = [sys.executable, "-P", "-m", "local_agent", str(stem.with_suffix(".json"))]
        with stem.with_suffix(".log").open("wb") as log:
            self.processes[switch] = subprocess.Popen(
                [*command, "--udp-fd", str(udp), "--until-eof"],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                pass_fds=[udp],
                start_new_session=True,
            )

    def _drive(self, driver: Driver) -> None:
        active = _now_ms()
        while True:
            for switch, data in driver.poll(_now_ms()):
                self._socket.send_multipart([b"agent:" + switch.encode(), data])
                self._exchanged += 1
                active = _now_ms()
            if driver.finished or driver.failure:
                return
            if driver.deadline is None and self._idle_s(active) > self._patience_s:
                return
            wait = _TICK_MS if driver.deadline is None else driver.deadline - _now_ms()
            for switch, report in self._receive(min(max(wait, 0), _TICK_MS)):
                driver.on_report(switch, report, active := _now_ms())
                self._exchanged += 1

    def _idle_s(self, active_ms: float) -> float:
        """How long ago the controller last spoke or heard, or a switch changed a rule."""
        idle = (_now_ms() - active_ms) / 1000
        if idle > self._patience_s:
            journals = [stem.with_suffix(".jsonl") for stem in self._stems.values()]
            idle = min([idle, *(time.time() - x.stat().st_mtime for x in journals if x.exists())])
        return idle - 2 * max(self._scenario.network.control_delay.values()) / 1000

    def _receive(self, wait_ms: float) -> list[tuple[str, object]]:
        reports: list[tuple[str, object]] = []
        while self._socket.poll(0 if reports else round(wait_ms)):
            sender, data = self._socket.recv_multipart()
            reports.append((sender.removeprefix(b"agent:").decode(), decode(data)))
        for switch, process in () if reports else self.processes.items():
            if process.poll() is not None:
                log = self._stems[switch].with_suffix(".log").read_text().strip()
                raise LabError(f"the agent of {switch} stopped: {log.rpartition(chr(10))[2]}")
        return reports
