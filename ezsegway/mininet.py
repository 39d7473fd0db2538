"""A controller, and an agent on each switch, for a Mininet network of your own.

net = Mininet(topo, controller=None)
net.start()
with Service(net) as service:
    service.client.apply(target)
"""

import os
import re
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

from deploy.labs import LabError
from ezsegway.formats.scenario import scenario_from_dict
from ezsegway.service.client import Client
from ezsegway.service.provision import init
from global_ctl.errors import InputError

__all__ = ["Service"]

_START_S = 60.0
_STOP_S = 10.0
_MS_PER = {"s": 1000.0, "ms": 1.0, "us": 0.001, "": 0.001}
"""tc's units of time."""


class Service:
    """Enter it once the network has started. Leaving stops the daemons, and the rules stay.

    Switches keep their names in Mininet. A link has the `bw` and `delay` that Mininet was given,
    or else `capacity_mbps` and no delay. `folder` is a new one for the configuration, keys and
    logs; by default they are temporary. Raises `InputError`, or `LabError` if a daemon fails.
    """

    client: Client
    folder: Path
    """For `ezsegway apply --config`. Each daemon's log is beside its configuration."""

    def __init__(
        self, net: Any, folder: str | PathLike[str] | None = None, *, capacity_mbps: float = 1000
    ) -> None:
        self.network: dict[str, Any] = {"links": list(_links(net, capacity_mbps))}
        """The `network` of a scenario."""
        self._net, self._given = net, folder
        self._configs: dict[str | None, Path] = {}
        self._daemons: dict[str | None, subprocess.Popen[bytes]] = {}

    def __enter__(self) -> Self:
        network = scenario_from_dict({"network": self.network, "flows": []}).network
        site = _site(self._net, network.switches)
        with ExitStack() as stack:
            self.folder = Path(self._given or stack.enter_context(TemporaryDirectory())).absolute()
            files = init(network, self.folder, site=site, dataplane="openflow")
            self._configs = dict([(None, files.controller), *files.agents.items()])
            self._net.staticArp()  # No switch floods.
            for switch in self._configs:
                stack.callback(self.stop, switch)
                self.start(switch)
            self._await_daemons()
            self.client = stack.enter_context(Client(self.folder))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        for daemon in self._daemons.values():
            daemon.terminate()
        self._stack.close()

    def start(self, switch: str | None = None) -> None:
        """Start a switch's agent again, or by default the controller."""
        config = self._config(switch)
        self.stop(switch)
        module = ["local_agent", "--until-eof"] if switch else ["ezsegway.service.tethered"]
        with config.with_suffix(".log").open("ab") as log:
            # In a session of its own, where a Ctrl-C at Mininet's prompt does not reach it.
            self._daemons[switch] = subprocess.Popen(
                [sys.executable, "-P", "-m", *module, config],
                stdin=subprocess.PIPE,
                stderr=log,
                start_new_session=True,
            )

    def stop(self, switch: str | None = None, *, crash: bool = False) -> None:
        """Stop a switch's agent, or by default the controller. With `crash`, by `kill -9`."""
        self._config(switch)
        if daemon := self._daemons.pop(switch, None):
            with daemon:
                if not crash:
                    with suppress(subprocess.TimeoutExpired):
                        daemon.communicate(timeout=_STOP_S)
                daemon.kill()

    def _config(self, switch: str | None) -> Path:
        if switch not in self._configs:
            raise InputError(f"{switch!r} is not the name of a switch that has an agent")
        return self._configs[switch]

    def _await_daemons(self) -> None:
        until = time.monotonic() + _START_S
        missing: list[str | None] = [None]
        with Client(self.folder, timeout_s=1) as client:
            while time.monotonic() < until:
                with suppress(TimeoutError):
                    status = client.status()
                    if not (status.unsettled or status.absent):
                        return
                    missing = [*status.absent] or [None]
                if ended := [x for x, daemon in self._daemons.items() if daemon.poll() is not None]:
                    missing = ended
                    break
                time.sleep(0.02)
        log = self._configs[missing[0]].with_suffix(".log").read_text(errors="replace")
        who = f"the agent of {missing[0]}" if missing[0] else "the controller"
        raise LabError(f"{who} did not start: " + log.strip().rpartition("\n")[2])


def _links(net: Any, capacity_mbps: float) -> Iterator[dict[str, Any]]:
    for link in net.links:
        a, b = link.intf1.node, link.intf2.node
        if a in net.switches and b in net.switches:
            params = link.intf1.params
            delay = re.fullmatch(r"([0-9.]+)([mu]?s|)(?:ecs?)?", str(params.get("delay") or 0))
            if not delay:
                raise InputError(f"link {a}-{b}: the delay {params['delay']!r} is not like '5ms'")
            yield {
                "a": a.name,
                "b": b.name,
                "capacity_mbps": params.get("bw") or capacity_mbps,
                "delay_ms": float(delay[1]) * _MS_PER[delay[2]],
            }


def _site(net: Any, switches: tuple[str, ...]) -> dict[str, Any]:
    """Everything is on loopback, at ports that are free now."""
    with ExitStack() as stack:

        def free_port(kind: int) -> int:
            held = stack.enter_context(socket.socket(type=kind))
            held.bind(("127.0.0.1", 0))
            return int(held.getsockname()[1])

        doors = ("agent_port", "operator_port", "metrics_port")
        return {
            "controller": {door: free_port(socket.SOCK_STREAM) for door in doors},
            "switches": {
                name: {"udp_port": free_port(socket.SOCK_DGRAM), **_switch(net, net[name])}
                for name in switches
            },
        }


def _switch(net: Any, switch: Any) -> dict[str, Any]:
    bridge = Path(os.environ.get("OVS_RUNDIR", "/var/run/openvswitch"), f"{switch.name}.mgmt")
    if not bridge.exists():
        raise InputError(f"{switch}: no {bridge}; it must be an OVSSwitch, after net.start()")
    if switch.failMode != "secure":
        raise InputError(f"{switch}: needs failMode='secure', or it floods what has no rule")
    ports, hosts = {}, []
    for near, port in switch.ports.items():
        if link := near.link:
            far = link.intf2 if link.intf1 is near else link.intf1
            if far.node in net.switches:
                ports[far.node.name] = port
            elif far.IP():
                hosts.append({"port": port, "match": {"ipv4_dst": far.IP()}})
    return {"ports": ports, "hosts": hosts, "dataplane_options": {"connect": f"unix:{bridge}"}}
