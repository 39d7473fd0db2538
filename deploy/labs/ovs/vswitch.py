"""A private Open vSwitch, with its datapath in user space, and a scenario's network on it."""

import os
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from mininet.link import Link
from mininet.node import OVSSwitch

from deploy.labs import LabError
from deploy.labs.emulation.isolation import RCVBUFFORCE, check_isolated, sockets_of
from deploy.labs.emulation.network import Emulation, emulate
from global_ctl.model import Scenario

_START_S = 30.0
_PORT_QUEUE_BYTES = 8 << 20


@dataclass(frozen=True)
class Bridges:
    """A running network of bridges that have no rules until agents give them some."""

    scenario: Scenario
    emulation: Emulation
    folder: Path
    """Open vSwitch's sockets and logs."""

    def address(self, switch: str) -> str:
        """Where the switch takes OpenFlow connections, for an agent or for `ovs-ofctl`."""
        return f"unix:{self.folder / self.emulation.switches[switch].name}.mgmt"

    def ofctl(self, command: str, switch: str, *args: str) -> str:
        """What `ovs-ofctl` prints."""
        return call("ovs-ofctl", "-O", "OpenFlow13", command, self.address(switch), *args)

    def vsctl(self, *args: str) -> str:
        """What `ovs-vsctl` prints. It knows the bridges by their names in Mininet."""
        return call("ovs-vsctl", *args)

    def deepen_port_queues(self) -> None:
        """One process plays every switch, and shares the machine with all the agents. Its ports
        hold about 256 frames, which it would lose whenever it waited long for a processor."""
        for port in sockets_of(int((self.folder / "ovs-vswitchd.pid").read_text())):
            if port.family == socket.AF_PACKET:
                port.setsockopt(socket.SOL_SOCKET, RCVBUFFORCE, _PORT_QUEUE_BYTES)


@contextmanager
def bridges(scenario: Scenario, link_class: Any = Link) -> Iterator[Bridges]:
    """The scenario's network on a private Open vSwitch. Use it inside `isolated`, with a scenario
    that has been through `with_matches`."""
    with (
        private_vswitch() as folder,
        emulate(
            scenario.network,
            OVSSwitch,
            link_class=link_class,
            flows=scenario.flows,
            datapath="user",
            batch=True,
        ) as emulation,
    ):
        errors = call("ovs-vsctl", "--bare", "--columns=error", "list", "Interface").strip()
        absent = [s for s in emulation.switches.values() if not (folder / f"{s}.mgmt").exists()]
        if errors or absent:
            cause = errors.partition("\n")[0] or _last_line(folder / "ovs-vswitchd.log")
            raise LabError(f"Open vSwitch could not make its bridges: {cause}")
        yield Bridges(scenario, emulation, folder)


@contextmanager
def private_vswitch() -> Iterator[Path]:
    """Run `ovsdb-server` and `ovs-vswitchd` in a new folder. From here on, the Open vSwitch
    commands that this process starts speak to them, and never to the machine's own."""
    check_isolated()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="ovs-")))
        for kind in ("RUN", "DB", "LOG", "SYSCONF"):
            os.environ[f"OVS_{kind}DIR"] = str(folder)
        database, remote = folder / "conf.db", folder / "db.sock"
        call("ovsdb-tool", "create", str(database))
        stack.enter_context(_daemon(folder, "ovsdb-server", f"--remote=punix:{remote}", database))
        call("ovs-vsctl", "--no-wait", "init")
        stack.enter_context(_daemon(folder, "ovs-vswitchd", "--disable-system"))
        yield folder


@contextmanager
def _daemon(folder: Path, program: str, *args: str | Path) -> Iterator[None]:
    log = folder / f"{program}.log"
    with log.open("wb") as output:
        process = subprocess.Popen(
            [program, *args, "--pidfile", "-vsyslog:off"],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    try:
        until = time.monotonic() + _START_S
        while not (folder / f"{program}.{process.pid}.ctl").exists():
            if process.poll() is not None or time.monotonic() > until:
                raise LabError(f"{program} did not start: {_last_line(log)}")
            time.sleep(0.005)
        yield
        if process.poll() is not None:
            raise LabError(f"{program} stopped: {_last_line(log)}")
    finally:
        process.kill()
        process.wait()


def call(*command: str) -> str:
    """What the command prints. Raises `LabError` if it fails."""
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    if done.returncode:
        raise LabError(done.stderr.strip() or f"{command[0]} failed")
    return done.stdout


def _last_line(log: Path) -> str:
    return log.read_text(errors="replace").strip().rpartition("\n")[2]
