"""The controller's configuration file."""

import json
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from global_ctl.errors import InputError
from global_ctl.model import MBPS, Link, Network
from global_ctl.p4.runtime.config import P4Config
from global_ctl.phrases import within
from global_ctl.service.etcd.settings import EtcdOptions, parse_members
from global_ctl.service.repair.settings import RepairSettings
from protocol.config_files import ConfigError, Section, check
from protocol.security.keys import parse_key

Port = Annotated[int, Meta(ge=1, le=65535)]
Amount = Annotated[float, Meta(ge=0, le=1e12)]
Name = str | int
"""A number is taken as its text."""
_IF_USED = ("generation", "etcd", "etcd_options", "keep_updates", "repair", "metrics_listen", "p4")


class LinkEntry(Section, frozen=True):
    a: Name
    b: Name
    capacity_mbps: Amount
    delay_ms: Amount = 0


class NetworkEntry(Section, frozen=True):
    links: Annotated[list[LinkEntry], Meta(min_length=1)]
    controller: Name | None = None
    positions: dict[str, tuple[float, float]] | None = None

    def build(self) -> Network:
        links = tuple(
            Link(str(x.a), str(x.b), round(x.capacity_mbps * MBPS), x.delay_ms) for x in self.links
        )
        beside = None if self.controller is None else str(self.controller)
        network = Network(links, beside, self.positions or {})
        if len(network.capacity) < 2 * len(links):
            raise InputError("network: a link is listed twice, or joins a switch to itself")
        if beside is not None and beside not in network.neighbours:
            raise InputError(f"network: controller: unknown switch {beside}")
        return network


class Members(Section, frozen=True):
    """The keys of a controller's file that may change while it runs."""

    generation: int
    operators: dict[str, str]
    agents: dict[str, str]
    network: NetworkEntry


class ControllerConfig(Section, frozen=True, kw_only=True):
    format: Literal[1]
    listen: str = "127.0.0.1"
    agent_port: Port
    operator_port: Port
    metrics_port: Port | None = None
    metrics_listen: str | None = None
    """None for loopback, since the page asks for no key."""
    patience_s: Annotated[float, Meta(gt=0, le=1e12)] = 30
    keys: str
    """The key file. This and `store` are taken from the configuration file's folder."""
    store: str
    operators: dict[str, str]
    """Public keys, by name."""
    agents: dict[str, str]
    network: NetworkEntry
    generation: Annotated[int, Meta(ge=0, le=2**62)] = 0
    """How many times the `Members` have been changed."""
    etcd: tuple[str, ...] = ()
    """Client URLs. With any, the store is there, and the controller serves only while elected."""
    etcd_options: EtcdOptions = msgspec.field(default_factory=EtcdOptions)
    keep_updates: Annotated[int, Meta(ge=1, le=2**62)] | None = None
    """How many the history holds; None for all."""
    repair: RepairSettings | None = None
    p4: P4Config | None = None
    """For BMv2 switches, which have no agents."""

    @classmethod
    def of(cls, content: Any) -> "ControllerConfig":
        """Raises `InputError`."""
        try:
            # A file's reader may give subclasses of the plain types, which msgspec refuses.
            config = check(cls, json.loads(json.dumps(content, default=str)))
        except ConfigError as error:
            raise InputError(str(error)) from None
        if config.p4:
            network = config.network.build()
            with within("p4"):
                config.p4.check(network)
            if config.agents:
                raise InputError("agents: BMv2 switches have none")
        elif odd := config.agents.keys() ^ config.network.build().neighbours.keys():
            raise InputError(f"agents: needs a key for each switch and no other; see {min(odd)}")
        keys = config.names_by_key("agents") | config.names_by_key("operators")
        if len(keys) < len(config.agents) + len(config.operators):
            raise InputError("a key is listed twice; each agent and operator needs its own")
        parse_members(config.etcd, config.etcd_options)
        return config

    @property
    def members(self) -> Members:
        return Members(self.generation, self.operators, self.agents, self.network)

    def with_members(self, members: Members) -> "ControllerConfig":
        """Raises `InputError`."""
        return self.of(self.to_dict() | msgspec.to_builtins(members))

    def to_dict(self) -> dict[str, Any]:
        """Keys that are not in use are left out, so that an earlier release can read it."""
        content: dict[str, Any] = msgspec.to_builtins(self)
        return {key: value for key, value in content.items() if value or key not in _IF_USED}

    def names_by_key(self, role: Literal["agents", "operators"]) -> dict[bytes, str]:
        names = {}
        for name, key in (self.agents if role == "agents" else self.operators).items():
            try:
                names[parse_key(key)] = name
            except ValueError as error:
                raise InputError(f"{role}: {name}: {error}") from None
        return names
