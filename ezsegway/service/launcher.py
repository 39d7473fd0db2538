"""A service on this machine: `init`'s files, and a process for the controller and each agent."""

import json
import socket
import subprocess
import sys
import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Self

from deploy.labs import LabError
from ezsegway.service.client import Client
from ezsegway.service.files import LOOPBACK
from ezsegway.service.provision import init
from global_ctl.errors import InputError
from global_ctl.model import Network

_START_S = 60.0
_STOP_S = 10.0


class Launcher:
    """Making one writes the files, which may then be edited. Entering it starts the daemons.

    A daemon is named by its switch, and the controller by None. Each stops when its standard input
    closes, and so does not outlive the process that started it.
    """

    client: Client

    def __init__(
        self,
        network: Network,
        folder: Path,
        site: Mapping[str, Any] | None = None,
        dataplane: str = "memory",
    ) -> None:
        """`site` is a site file's content without addresses: all is on loopback, at free ports."""
        self.folder = folder
        self.processes: dict[str | None, subprocess.Popen[bytes]] = {}
        with ExitStack() as held:

            def free_port(kind: int) -> int:
                reserved = held.enter_context(socket.socket(type=kind))
                reserved.bind((LOOPBACK, 0))
                return int(reserved.getsockname()[1])

            keys = ("agent_port", "operator_port", "metrics_port")
            self.ports = {key: free_port(socket.SOCK_STREAM) for key in keys}
            self.udp_ports = {name: free_port(socket.SOCK_DGRAM) for name in network.switches}
            given = (site or {}).get("switches", {})
            switches = {s: {"udp_port": n, **given.get(s, {})} for s, n in self.udp_ports.items()}
            site = {**(site or {}), "controller": self.ports, "switches": switches}
            self.files = init(network, folder, site=site, dataplane=dataplane)
            # Held until the daemons start, so that no socket opened meanwhile is given one.
            self._reserved = held.pop_all()

    def __enter__(self) -> Self:
        self._reserved.close()
        with ExitStack() as stack:
            stack.callback(self.stop_all)
            for switch in (None, *self.files.agents):
                self.start(switch)
            self.ready()
            self.client = stack.enter_context(Client(self.folder))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def start(self, switch: str | None = None) -> None:
        """Start a daemon, after stopping it if it runs."""
        self.stop(switch)
        module = ["local_agent", "--until-eof"] if switch else ["ezsegway.service.until_eof"]
        with self.log(switch).open("ab") as log:
            # In a session of its own, where a Ctrl-C at Mininet's prompt does not reach it.
            self.processes[switch] = subprocess.Popen(
                [sys.executable, "-P", "-m", *module, self.config(switch)],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def stop(self, switch: str | None = None, *, crash: bool = False) -> None:
        """With `crash`, by `kill -9`."""
        self.config(switch)
        if process := self.processes.pop(switch, None):
            with process:
                if not crash:
                    with suppress(subprocess.TimeoutExpired):
                        process.communicate(timeout=_STOP_S)
                process.kill()

    def stop_all(self) -> None:
        for process in self.processes.values():
            process.terminate()
        for switch in list(self.processes):
            self.stop(switch)

    def ready(self) -> None:
        """Wait until every agent answers and the controller knows what the switches hold."""
        until = time.monotonic() + _START_S + len(self.files.agents)
        late: str | None = None
        with Client(self.folder, timeout_s=1) as client:
            while time.monotonic() < until:
                self.check()
                with suppress(OSError):
                    status = client.status()
                    if not (status.unsettled or status.absent):
                        return
                    late = next(iter(status.absent), None)
                time.sleep(0.02)
        raise self._failure(late, "did not start")

    def check(self) -> None:
        """Raise `LabError` if a daemon has ended without being told to."""
        for switch, process in self.processes.items():
            if process.poll() is not None:
                raise self._failure(switch, "stopped")

    def config(self, switch: str | None = None) -> Path:
        if switch is None:
            return self.files.controller
        if switch not in self.files.agents:
            raise InputError(f"{switch!r} is not the name of a switch that has an agent")
        return self.files.agents[switch]

    def log(self, switch: str | None = None) -> Path:
        return self.config(switch).with_suffix(".log")

    def events(self, switch: str | None = None) -> list[dict[str, Any]]:
        """What a daemon has logged, without a line that it is still writing."""
        lines = self.log(switch).read_text(errors="replace").split("\n")[:-1]
        return [json.loads(line) for line in lines if line.startswith("{")]

    def _failure(self, switch: str | None, what: str) -> LabError:
        who = f"the agent of {switch}" if switch else "the controller"
        # The traceback of an exception group ends in a ruled line.
        text = self.log(switch).read_text(errors="replace").rstrip("+- \n")
        last_line = text.rpartition("\n")[2].lstrip("| ")
        return LabError(f"{who} {what}: {last_line}")
