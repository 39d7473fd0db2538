"""Refusing a site on which the daemons could not start, or could not reach each other."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import NamedTuple

from ezsegway.service.files import LOOPBACK, ControllerEntry, Site, SwitchEntry
from global_ctl.errors import InputError
from global_ctl.matches import overlapping
from global_ctl.phrases import within
from local_agent.config import AgentConfig
from protocol.rules import own_vlan

_LOCALHOST = "localhost"
_LABEL = re.compile(r"(?!-)[\w-]{1,63}")
_LONGEST_NAME = 253
_LONGEST_SOCKET_PATH = 107
_BROADCAST = IPv4Address("255.255.255.255")

Daemon = ControllerEntry | SwitchEntry


class _Socket(NamedTuple):
    """What one daemon must have to itself: a port that it binds, or its switch's socket."""

    machine: str
    name: str
    """The protocol and the port, or a path."""
    address: str
    owner: str


def listen_address(daemon: Daemon) -> str:
    """A daemon known by a host's name cannot tell its own address, and so listens on all."""
    if daemon.listen or (ip := _ip(daemon.address)) is not None:
        return daemon.listen or str(ip)
    return LOOPBACK if daemon.address == _LOCALHOST else "0.0.0.0"


def check_addresses(site: Site) -> None:
    """`site` has every default written out."""
    daemons: dict[str, Daemon] = {**_controllers(site)}
    daemons |= {f"switches: {name}": entry for name, entry in site.switches.items()}
    for place, daemon in daemons.items():
        with within(place):
            for key, text in (("address", daemon.address), ("listen", daemon.listen)):
                if text and (fault := _malformed(text)):
                    raise InputError(f"{key}: {text} {fault}")
            _check_listen(daemon, dual_stack=isinstance(daemon, ControllerEntry))
    _check_one_machine_or_none(daemons)
    owners: dict[tuple[str, int | None], str] = {}
    for name, entry in site.switches.items():
        if (rival := owners.setdefault((_canonical(entry.address), entry.udp_port), name)) != name:
            raise InputError(f"switches: {rival} and {name} have the same address and UDP port")


def check_agents(site: Site, agents: Mapping[str, AgentConfig]) -> None:
    for name, agent in agents.items():
        with within(f"switches: {name}"):
            _check_hosts(agent)
        for other in agent.neighbours:
            if (mine := _version(agent.host)) != (theirs := _version(agents[other].host)):
                raise InputError(
                    f"switches: {name} is on IPv{mine} and its neighbour {other} on IPv{theirs}; "
                    "give both one kind of address (a host's name is IPv4 unless listen is ::)"
                )
    taken: dict[tuple[str, str], list[_Socket]] = defaultdict(list)
    for wanted in _sockets(site, agents):
        for held in taken[wanted.machine, wanted.name]:
            if _covers(held.address, wanted.address) or _covers(wanted.address, held.address):
                raise InputError(
                    f"{wanted.owner}: {wanted.name} is taken on that machine, by {held.owner}"
                )
        taken[wanted.machine, wanted.name].append(wanted)


def _controllers(site: Site) -> dict[str, ControllerEntry]:
    standbys = {f"standbys: {index}": entry for index, entry in enumerate(site.standbys)}
    return {"controller": site.controller} | standbys


def _ip(text: str) -> IPv4Address | IPv6Address | None:
    with suppress(ValueError):
        return ip_address(text)
    return None


def _canonical(text: str) -> str:
    return str(_ip(text) or text).lower()


def _version(text: str) -> int:
    return 6 if ":" in text else 4


def _is_loopback(text: str) -> bool:
    return ip.is_loopback if (ip := _ip(text)) else text == _LOCALHOST


def _is_wildcard(text: str) -> bool:
    return bool((ip := _ip(text)) and ip.is_unspecified)


def _covers(listen: str, address: str) -> bool:
    """Whether a socket bound to `listen` takes what is sent to `address`."""
    both = _canonical(listen), _canonical(address)
    return both[0] in (both[1], "::") or (both[0] == "0.0.0.0" and _version(address) == 4)


def _malformed(text: str) -> str | None:
    if ip := _ip(text):
        if ip.is_multicast or ip == _BROADCAST:
            return "is not the address of one machine"
        if ip.version == 6 and ip.is_link_local:
            return "is link-local, and so cannot be used without an interface"
        return None
    if re.fullmatch(r"[^:]+:\d+", text):
        return "has a port; an address has none, and each port has a key of its own"
    if ":" in text:
        return "is not an IPv6 address"
    labels = text.removesuffix(".").split(".")
    if len(labels) > 1 and labels[-1].isdigit():
        return "is not an IPv4 address"
    if len(text) > _LONGEST_NAME or not all(map(_LABEL.fullmatch, labels)):
        return "is neither an IP address nor a host's name"
    return None


def _check_listen(daemon: Daemon, *, dual_stack: bool) -> None:
    """An agent sends from the socket on which it listens, and so cannot serve both families."""
    address, listen = daemon.address, listen_address(daemon)
    is_name = not _ip(address)
    if is_name and not dual_stack:
        return
    if _version(address) != _version(listen) and not (dual_stack and _canonical(listen) == "::"):
        kind = "is looked up for IPv4" if is_name else f"is IPv{_version(address)}"
        raise InputError(f"listen: {listen} is IPv{_version(listen)}, but {address} {kind}")
    hidden = _ip(listen) and _is_loopback(listen) and not _covers(listen, address)
    if hidden and not is_name and not _is_wildcard(address):
        raise InputError(f"listen: {listen} is loopback, and takes nothing sent to {address}")


def _check_one_machine_or_none(daemons: Mapping[str, Daemon]) -> None:
    """Loopback, and the address that stands for all, lead to the sender's own machine."""
    addresses = {place: daemon.address for place, daemon in daemons.items()}
    others = {x for x in addresses.values() if not (_is_loopback(x) or _is_wildcard(x))}
    for place, address in addresses.items():
        # With a single other address, all may well be on that machine.
        if _is_loopback(address) and len(others) > (address == _LOCALHOST):
            raise InputError(f"{place}: needs an address, since others are not on loopback")
        if _is_wildcard(address) and len(others) > 1:
            raise InputError(f"{place}: address: others cannot reach {address}; it is for listen")


def _check_hosts(agent: AgentConfig) -> None:
    trunks = {neighbour.port: name for name, neighbour in agent.neighbours.items()}
    by_bits = defaultdict(list)
    for index, host in enumerate(agent.hosts):
        if host.port in trunks:
            raise InputError(
                f"hosts: {index}: port {host.port} is both a host's and the one toward "
                f"the neighbour {trunks[host.port]}"
            )
        if any(field.name == "in_port" for field in host.match):
            raise InputError(f"hosts: {index}: match: in_port is for flows; a host has its port")
        bits = sum(field.mask.bit_count() for field in host.match)
        by_bits[bits, own_vlan(host.match)].append((index, host.match))
    # The match with more bits wins. Between equals, the switch may pick either.
    for (bits, _), hosts in by_bits.items():
        for one, other in overlapping(hosts, hosts):
            if agent.hosts[one].port != agent.hosts[other].port:
                raise InputError(
                    f"hosts: {min(one, other)} and {max(one, other)}: their matches overlap with "
                    f"{bits} bits each, so a packet could leave by either port; narrow one"
                )


def _machine(daemon: Daemon, place: str) -> str:
    """Behind address translation, daemons with one address may be on different machines."""
    if _is_loopback(daemon.address):
        return LOOPBACK
    translated = daemon.listen and _canonical(daemon.listen) != _canonical(daemon.address)
    return place if translated else _canonical(daemon.address)


def _sockets(site: Site, agents: Mapping[str, AgentConfig]) -> Iterator[_Socket]:
    for place, own in _controllers(site).items():
        machine, listen = _machine(own, place), listen_address(own)
        for key, address in (("agent", listen), ("operator", listen), ("metrics", LOOPBACK)):
            port = getattr(own, f"{key}_port")
            yield _Socket(machine, f"TCP port {port}", address, f"{place}: {key}_port")
    for name, agent in agents.items():
        place = f"switches: {name}"
        machine = _machine(site.switches[name], place)
        yield _Socket(machine, f"UDP port {agent.udp_port}", agent.host, f"{place}: udp_port")
        if agent.dataplane == "openflow":
            yield _switch_socket(agent, machine, place)


def _switch_socket(agent: AgentConfig, machine: str, place: str) -> _Socket:
    # Not at the top: every command would then load the OpenFlow codec.
    from local_agent.dataplanes.openflow.settings import Settings

    settings = Settings.of(agent)
    owner = f"{place}: dataplane_options: {'listen' if settings.listen else 'connect'}"
    where, port = settings.address
    if port is not None:
        return _Socket(machine if _is_loopback(where) else where, f"TCP port {port}", where, owner)
    if len(os.fsencode(where)) > _LONGEST_SOCKET_PATH:
        raise InputError(f"{owner}: a socket's path has at most {_LONGEST_SOCKET_PATH} bytes")
    path = re.sub(r"^/var/run/", "/run/", os.path.normpath(where))
    return _Socket(machine, f"the socket {path}", "", owner)
