"""A controller, and an agent on each switch, for a Mininet network of your own.

net = Mininet(topo, controller=None)
net.start()
with Service(net) as service:
    service.route_hosts()
    service.drain("s1")
"""

import json
import os
import re
from collections import Counter
from collections.abc import Container, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

from ezsegway.formats.limits import MAX_AMOUNT
from ezsegway.formats.matches import parse_match
from ezsegway.formats.scenario import scenario_from_dict
from ezsegway.service.client import Client
from ezsegway.service.launcher import Launcher
from global_ctl.errors import InputError
from global_ctl.model import MBPS, Arc
from global_ctl.service.storage.records import Update, UpdateState
from global_ctl.targets import reroute
from global_ctl.targets.all_pairs import Host, between_hosts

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
    addresses: dict[str, list[str]]
    """Each host's addresses on entering: IPv4, then IPv6, with the link-local ones last."""

    def __init__(
        self, net: Any, folder: str | PathLike[str] | None = None, *, capacity_mbps: float = 1000
    ) -> None:
        self._links = _links(net, capacity_mbps)
        self.network: dict[str, Any] = {"links": list(self._links.values())}
        """The `network` of a scenario."""
        self._net, self._given = net, folder
        self._drained: list[tuple[str, str | None]] = []

    def __enter__(self) -> Self:
        network = scenario_from_dict({"network": self.network, "flows": []}).network
        self._hosts = _hosts(self._net, network.switches)
        self.addresses = {}
        for end, addresses in self._hosts.items():
            self.addresses.setdefault(end.node.name, []).extend(addresses)
        switches = {
            name: _switch(self._net, self._net[name], self._links, self._hosts)
            for name in network.switches
        }
        site = {"switches": switches}
        with ExitStack() as stack:
            self.folder = Path(self._given or stack.enter_context(TemporaryDirectory())).absolute()
            self._launcher = stack.enter_context(Launcher(network, self.folder, site, "openflow"))
            self.client = self._launcher.client
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def route_hosts(self, volume_mbps: float = 0) -> Update:
        """Let every host reach every other on a path of fewest hops, drained or not.

        Each switch that has hosts gets a flow to each address of the others' hosts, named as in
        `s1>10.0.0.2`. Other flows stay as they are.
        """
        if not 0 <= volume_mbps <= MAX_AMOUNT:
            raise InputError(f"volume_mbps must be from 0 to {MAX_AMOUNT:,.0f}, not {volume_mbps}")
        hosts = [
            Host(_far(end).node.name, {x: parse_match(_to(x)) for x in addresses})
            for end, addresses in self._hosts.items()
        ]
        target = between_hosts(self.client.current(), hosts, round(volume_mbps * MBPS))
        update = self.client.apply(replace(target, name="route hosts"))
        if update.state is UpdateState.DONE:
            self._drained.clear()
        return update

    def drain(self, switch: str, neighbour: str | None = None) -> Update:
        """Move the flows that pass through a switch off it, or all off its link to `neighbour`.

        They also keep off what was drained since `route_hosts`. Raises `Refusal` if a flow has no
        way round.
        """
        drained = [*self._drained, (str(switch), neighbour and str(neighbour))]
        links: list[Arc] = [(a, b) for a, b in drained if b]
        switches = [a for a, b in drained if not b]
        target = reroute(self.client.current(), links=links, switches=switches).scenario
        name = "drain " + "-".join(filter(None, drained[-1]))
        update = self.client.apply(replace(target, name=name))
        if update.state is UpdateState.DONE:
            self._drained = drained
        return update

    def start(self, switch: str | None = None) -> None:
        """Start a switch's agent again, or by default the controller."""
        self._launcher.start(switch)

    def stop(self, switch: str | None = None, *, crash: bool = False) -> None:
        """Stop a switch's agent, or by default the controller. With `crash`, by `kill -9`."""
        self._launcher.stop(switch, crash=crash)


def _links(net: Any, capacity_mbps: float) -> dict[Any, dict[str, Any]]:
    """Mininet's links between switches, each with its entry in a scenario. Of parallel links only
    the widest is used: the others would need a flow to say which it takes."""
    widest: dict[frozenset[str], tuple[Any, dict[str, Any]]] = {}
    for link in net.links:
        a, b = link.intf1.node, link.intf2.node
        if a in net.switches and b in net.switches:
            ends = link.intf1.params, link.intf2.params
            mbps = min([end["bw"] for end in ends if end.get("bw")], default=capacity_mbps)
            delay_ms = max(_delay_ms(end.get("delay") or 0, f"{a}-{b}") for end in ends)
            pair = frozenset((a.name, b.name))
            if pair not in widest or mbps > widest[pair][1]["capacity_mbps"]:
                entry = {"a": a.name, "b": b.name, "capacity_mbps": mbps, "delay_ms": delay_ms}
                widest[pair] = link, entry
    return dict(widest.values())


def _delay_ms(given: object, link: str) -> float:
    delay = re.fullmatch(r"([0-9]*\.?[0-9]+)([mu]?s|)(?:ecs?)?", str(given))
    if not delay:
        raise InputError(f"link {link}: the delay {given!r} is not like '5ms'")
    return float(delay[1]) * _MS_PER[delay[2]]


def _far(near: Any) -> Any:
    """The interface at the other end of the link."""
    return near.link.intf2 if near.link.intf1 is near else near.link.intf1


def _hosts(net: Any, switches: Iterable[str]) -> dict[Any, list[str]]:
    """The addresses on each host's interface toward one of the switches."""
    ends = [_far(near) for name in switches for near in net[name].ports if near.link]
    hosts = {end: _addresses(end) for end in ends if end.node not in net.switches}
    # Routers often share a link-local address, which then leads to no one host.
    owners = Counter(x for addresses in hosts.values() for x in addresses)
    return {end: [x for x in own if "." in x or owners[x] == 1] for end, own in hosts.items()}


def _addresses(end: Any) -> list[str]:
    shown, error, status = end.node.pexec("ip", "-json", "address", "show", "dev", end.name)
    if status:
        raise InputError(f"{end.node}: cannot read the addresses of {end}: {error.strip()}")
    found = sorted(
        json.loads(shown)[0]["addr_info"], key=lambda x: (x["family"], x["scope"] == "link")
    )
    return [entry["local"] for entry in found]


def _to(address: str) -> dict[str, str]:
    return {"ipv6_dst" if ":" in address else "ipv4_dst": address}


def _switch(
    net: Any, switch: Any, links: Container[Any], addresses: Mapping[Any, list[str]]
) -> dict[str, Any]:
    bridge = Path(os.environ.get("OVS_RUNDIR", "/var/run/openvswitch"), f"{switch.name}.mgmt")
    if not bridge.exists():
        raise InputError(f"{switch}: no {bridge}; it must be an OVSSwitch, after net.start()")
    if switch.failMode != "secure":
        raise InputError(f"{switch}: needs failMode='secure', or it floods what has no rule")
    ports, hosts = {}, []
    for near, port in switch.ports.items():
        if near.link:
            far = _far(near)
            if near.link in links:
                ports[far.node.name] = port
            if far.node in net.switches:
                continue
            hosts += [{"port": port, "match": _to(address)} for address in addresses[far]]
            if switch.datapath == "user":
                # Such a switch would pass on the checksums that the host left unfinished.
                far.node.pexec("ethtool", "--offload", far.name, "tx", "off")
    return {"ports": ports, "hosts": hosts, "dataplane_options": {"connect": f"unix:{bridge}"}}
