"""A controller, and an agent on each switch, for a Mininet network of your own.

net = Mininet(topo, controller=None)
net.start()
with Service(net) as service:
    service.client.apply(target)
"""

import os
import re
from collections.abc import Iterator
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

from ezsegway.formats.scenario import scenario_from_dict
from ezsegway.service.client import Client
from ezsegway.service.launcher import Launcher
from global_ctl.errors import InputError

__all__ = ["Service"]

_MS_PER = {"s": 1000.0, "ms": 1.0, "us": 0.001, "": 0.001}
"""tc's units of time."""


class Service:
    """Enter it once the network has started. Leaving stops the daemons, and the rules stay.

    Switches keep their names in Mininet. A link has the `bw` and `delay` that Mininet was given,
    or else `capacity_mbps` and no delay; where its ends differ, the lesser `bw` and the greater
    `delay`. `folder` is a new one for the configuration, keys and logs; by default they are
    temporary. Raises `InputError`, or `LabError` if a daemon fails.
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

    def __enter__(self) -> Self:
        network = scenario_from_dict({"network": self.network, "flows": []}).network
        site = {
            "switches": {name: _switch(self._net, self._net[name]) for name in network.switches}
        }
        with ExitStack() as stack:
            self.folder = Path(self._given or stack.enter_context(TemporaryDirectory())).absolute()
            self._net.staticArp()  # No switch floods.
            self._launcher = stack.enter_context(Launcher(network, self.folder, site, "openflow"))
            self.client = self._launcher.client
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def start(self, switch: str | None = None) -> None:
        """Start a switch's agent again, or by default the controller."""
        self._launcher.start(switch)

    def stop(self, switch: str | None = None, *, crash: bool = False) -> None:
        """Stop a switch's agent, or by default the controller. With `crash`, by `kill -9`."""
        self._launcher.stop(switch, crash=crash)


def _links(net: Any, capacity_mbps: float) -> Iterator[dict[str, Any]]:
    for link in net.links:
        a, b = link.intf1.node, link.intf2.node
        if a in net.switches and b in net.switches:
            ends = link.intf1.params, link.intf2.params
            limits = [end["bw"] for end in ends if end.get("bw")]
            yield {
                "a": a.name,
                "b": b.name,
                "capacity_mbps": min(limits, default=capacity_mbps),
                "delay_ms": max(_delay_ms(end.get("delay") or 0, f"{a}-{b}") for end in ends),
            }


def _delay_ms(given: object, link: str) -> float:
    delay = re.fullmatch(r"([0-9]*\.?[0-9]+)([mu]?s|)(?:ecs?)?", str(given))
    if not delay:
        raise InputError(f"link {link}: the delay {given!r} is not like '5ms'")
    return float(delay[1]) * _MS_PER[delay[2]]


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
