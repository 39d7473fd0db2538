"""A scenario's network in Mininet: its switches and links, and a host beside each switch."""

import os
import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from ipaddress import IPv4Address
from itertools import count
from pathlib import Path
from typing import Any

from mininet.cli import CLI
from mininet.link import Link
from mininet.log import setLogLevel
from mininet.net import Mininet

from deploy.labs import LabError
from deploy.labs.emulation.isolation import check_isolated, network_of
from deploy.labs.emulation.matches import host_addresses, in_port
from deploy.labs.emulation.wires import open_tap
from global_ctl.model import Arc, Flow, Network

HOST_PORT = 1
"""Every switch's port toward its host, by which it delivers."""


@dataclass(frozen=True)
class Emulation:
    """The mappings are by the scenario's switch names. Those are any text, so Mininet's nodes
    are called s1, h1, s2, h2... in the order of `Network.switches`."""

    mininet: Any
    switches: dict[str, Any]
    hosts: dict[str, Any]
    ports: dict[str, dict[str, int]]
    """Each switch's port toward each neighbour, counting from 2 past those of its host."""
    entries: dict[str, dict[int | None, int]]
    """For each switch, the port by which flows with each `in_port` enter, or with none."""

    def entry(self, switch: str, port: int | None = None) -> str:
        """The interface by which the switch's host sends flows with this `in_port`, or none."""
        near = self.switches[switch].intfs[self.entries[switch][port]]
        return str(near.link.intf2.name)

    def interface(self, arc: Arc) -> str:
        """The interface by which the arc leaves its first switch."""
        return str(self.switches[arc[0]].intfs[self.ports[arc[0]][arc[1]]].name)

    def packets_over(self, arc: Arc) -> int:
        """How many packets have been sent this way over the link, by the kernel's count."""
        rows = (line.split(":") for line in Path("/proc/net/dev").read_text().splitlines()[2:])
        return next(int(row.split()[9]) for x, row in rows if x.strip() == self.interface(arc))

    def set_link(self, a: str, b: str, *, up: bool) -> None:
        """Cut a link, or restore it."""
        names = self.switches[a].name, self.switches[b].name
        self.mininet.configLinkStatus(*names, "up" if up else "down")

    def shell(self, measured: Mapping[str, object]) -> None:
        """Mininet's command line, until the user leaves it. It writes to standard error."""
        facts = (f"{key.replace('_', ' ')}: {value}" for key, value in measured.items())
        print(", ".join(facts), file=sys.stderr)
        self.mininet.staticArp()
        for name, switch in self.switches.items():
            host = self.hosts[name]
            print(f"{name} is {switch.name}, with {host.name} at {host.IP()}", file=sys.stderr)
        setLogLevel("output")
        os.dup2(2, 1)  # Standard output is for the result, which the caller's process prints.
        CLI(self.mininet, stdin=sys.stdin)


def link_ports(network: Network, flows: Sequence[Flow] = ()) -> dict[str, dict[str, int]]:
    """Each switch's port toward each neighbour."""
    entries = _entries(network, flows)
    return {
        switch: dict(zip(neighbours, _free(entries[switch].values()), strict=False))
        for switch, neighbours in network.neighbours.items()
    }


def _entries(network: Network, flows: Sequence[Flow]) -> dict[str, dict[int | None, int]]:
    named: dict[str, set[int]] = {switch: set() for switch in network.switches}
    for flow in flows:
        if port := in_port(flow):
            named[flow.ends[0]].add(port)
    return {
        switch: {None: next(_free(ports)), **{port: port for port in ports}}
        for switch, ports in named.items()
    }


def _free(taken: Collection[int]) -> Iterator[int]:
    return (port for port in count(HOST_PORT) if port not in taken)


def tap_link(taps: dict[str, int]) -> Any:
    """A `link_class` whose ends are TAP devices with nothing between them. `taps` gains each
    one's descriptor, by its interface."""

    class TapLink(Link):
        @classmethod
        def makeIntfPair(cls, one: str, other: str, *_: Any, **__: Any) -> None:
            taps.update({one: open_tap(one), other: open_tap(other)})

    return TapLink


@contextmanager
def emulate(
    network: Network,
    switch_class: Any,
    *,
    link_class: Any = Link,
    flows: Sequence[Flow] = (),
    **params: Any,
) -> Iterator[Emulation]:
    """Build and start the network, once in each `isolated` call.

    `switch_class` is a `mininet.node.Switch`, and is given `params`. Its `start` is called once
    all the links are there. `link_class` joins two switches, which share the lab's network
    namespace. A host has one more link for each `in_port` of the `flows` that start at its switch.
    Nothing is taken apart at the end: that is slow, and the namespace's end does it.
    """
    check_isolated()
    setLogLevel("error")
    # Mininet's own set-up would raise kernel limits for the whole machine.
    Mininet.inited = True
    net = Mininet(controller=None, build=False, autoSetMacs=True)
    emulation = Emulation(net, {}, {}, link_ports(network, flows), _entries(network, flows))
    _silence_ipv6()
    try:
        for n, (name, address) in enumerate(host_addresses(network).items(), 1):
            switch = emulation.switches[name] = net.addSwitch(f"s{n}", switch_class, **params)
            host = emulation.hosts[name] = net.addHost(f"h{n}", ip=f"{IPv4Address(address)}/8")
            with network_of(host.pid):
                _silence_ipv6()
            net.addLink(switch, host, port1=HOST_PORT)
            # A switch in user space would pass on the checksums that the host left unfinished.
            host.cmd("ethtool --offload", host.defaultIntf(), "tx off")
            for port in set(emulation.entries[name].values()) - {HOST_PORT}:
                net.addLink(switch, host, port1=port)
        for link in network.links:
            ports = emulation.ports[link.a][link.b], emulation.ports[link.b][link.a]
            net.addLink(emulation.switches[link.a], emulation.switches[link.b], *ports, link_class)
        net.start()
    except LabError:
        raise
    except (Exception, SystemExit) as error:  # Mininet raises nothing more specific.
        raise LabError(f"Mininet could not build the network: {error}") from error
    yield emulation


def _silence_ipv6() -> None:
    """Keep new interfaces from sending router solicitations and the like."""
    with suppress(FileNotFoundError):
        Path("/proc/sys/net/ipv6/conf/default/disable_ipv6").write_text("1")
