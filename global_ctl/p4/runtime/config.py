"""The `p4` section of the controller's configuration file."""

import re
from collections.abc import Iterable
from typing import Annotated

from msgspec import Meta

from global_ctl.errors import InputError
from global_ctl.matches import overlapping
from global_ctl.model import Network
from global_ctl.p4 import wire
from global_ctl.p4.entries import unmatchable
from global_ctl.phrases import within
from protocol.config_files import Section
from protocol.rules import FIELD_BITS, Match

NEEDS_EXTRA = "BMv2 switches need pip install 'ezsegway[p4]'"


class Tls(Section, frozen=True):
    """PEM files. `cert` and `key` are for a switch that asks who its client is."""

    ca: str
    cert: str | None = None
    key: str | None = None


class Endpoint(Section, frozen=True):
    """A switch's `dataplane_options` in the site."""

    connect: str
    device_id: Annotated[int, Meta(ge=0, le=2**63 - 1)] = 0
    tls: Tls | None = None

    @property
    def target(self) -> str:
        return self.connect.removeprefix("grpc:")


class Host(Section, frozen=True):
    port: int
    match: Match

    @property
    def bits(self) -> int:
        return sum(field.mask.bit_count() for field in self.match)


class SwitchConfig(Endpoint, frozen=True, kw_only=True):
    ports: dict[str, int]
    hosts: tuple[Host, ...] = ()

    def check(self, neighbours: Iterable[str]) -> None:
        address = re.fullmatch(r"grpc:(?:[\w.-]+|\[[0-9A-Fa-f:.]+\]):(\d{1,5})", self.connect)
        if not (address and 0 < int(address[1]) < 65536):
            raise InputError(f"connect: expected grpc:HOST:PORT, not {self.connect}")
        if self.tls and bool(self.tls.cert) != bool(self.tls.key):
            raise InputError("tls: give both cert and key, or neither")
        if strangers := self.ports.keys() - set(neighbours):
            raise InputError(f"ports: {min(strangers)} is not a neighbour")
        if missing := set(neighbours) - self.ports.keys():
            raise InputError(f"ports: a BMv2 switch needs its port toward {min(missing)}")
        for port in (*self.ports.values(), *(host.port for host in self.hosts)):
            if not 0 < port <= wire.MAX_PORTS:
                raise InputError(f"port {port}: the P4 program has ports 1 to {wire.MAX_PORTS}")
        if len(set(self.ports.values())) < len(self.ports):
            raise InputError("ports: two neighbours have one port")
        for index, host in enumerate(self.hosts):
            if host.port in self.ports.values():
                raise InputError(f"hosts: {index}: port {host.port} leads to a neighbour")
            for name, value, mask in host.match:
                if not 0 <= mask < 1 << FIELD_BITS.get(name, 0) or value & ~mask:
                    raise InputError(f"hosts: {index}: match: {name} is unknown or out of range")
            if cause := unmatchable(host.match):
                raise InputError(f"hosts: {index}: {cause}")
            if any(field.name == "in_port" for field in host.match):
                raise InputError(f"hosts: {index}: match: in_port is for flows")
        sized = [((i, x.port, x.bits), x.match) for i, x in enumerate(self.hosts)]
        for (one, port, bits), (other, its_port, its_bits) in overlapping(sized, sized):
            if one < other and bits == its_bits and port != its_port:
                raise InputError(
                    f"hosts: {one} and {other}: their matches overlap with {bits} bits each, so a "
                    "packet could leave by either port; narrow one"
                )


class P4Config(Section, frozen=True):
    json: str
    """The compiled program. Each file's name is taken from the configuration file's folder."""
    p4info: str
    switches: dict[str, SwitchConfig]
    arp: bool = True

    def check(self, network: Network) -> None:
        """Raises `InputError`."""
        if odd := self.switches.keys() ^ network.neighbours.keys():
            raise InputError(f"switches: needs each switch and no other; see {min(odd)}")
        owners: dict[tuple[str, int], str] = {}
        for name, switch in self.switches.items():
            with within(f"switches: {name}"):
                switch.check(network.neighbours[name])
            if (other := owners.setdefault((switch.connect, switch.device_id), name)) != name:
                raise InputError(f"switches: {other} and {name} have one address and device id")
