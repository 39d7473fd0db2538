"""An agent's configuration file."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from protocol.rules import Field, Match

CONFIG_FORMAT = 1


class ConfigError(Exception):
    """The file cannot be used. The text names the file, the place and the cause."""


@dataclass(frozen=True)
class Neighbour:
    host: str
    udp_port: int
    delay_ms: float = 0.0
    port: int = 0
    """This switch's port toward the neighbour."""


@dataclass(frozen=True)
class AttachedHost:
    """A standing rule: what matches, and meets no flow's rule, leaves by `port` without a tag."""

    port: int
    match: Match


@dataclass(frozen=True)
class AgentConfig:
    name: str
    controller: str
    """A ZeroMQ endpoint."""
    udp_port: int
    neighbours: dict[str, Neighbour]
    host: str = "127.0.0.1"
    hosts: tuple[AttachedHost, ...] = ()
    dataplane: str = "memory"
    dataplane_options: dict[str, Any] = field(default_factory=dict)
    settle_ms: float = 0.0
    emulate_delay_ms: float | None = None
    """For labs whose links have no delay: the delay to the controller. When it is set, the agent
    holds back each message by the delay that it would have met."""
    journal: str | None = None
    """For labs: a file that gains a line for each confirmed rule, and the counts at the end."""

    def save(self, path: Path) -> None:
        path.write_text(json.dumps({"format": CONFIG_FORMAT, **asdict(self)}, indent=2))

    @classmethod
    def load(cls, path: Path) -> "AgentConfig":
        try:
            raw = json.loads(path.read_bytes())
            if raw.pop("format") != CONFIG_FORMAT:
                raise ValueError(f"this release reads format {CONFIG_FORMAT}")
            neighbours = {name: Neighbour(**keys) for name, keys in raw.pop("neighbours").items()}
            hosts = tuple(
                AttachedHost(host["port"], tuple(Field(*each) for each in host["match"]))
                for host in raw.pop("hosts", ())
            )
            return cls(neighbours=neighbours, hosts=hosts, **raw)
        except (OSError, ValueError, TypeError, KeyError, AttributeError) as error:
            raise ConfigError(f"{path}: {error}") from None
