"""An agent's configuration file."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import msgspec

from local_agent.timing import LINGER_MS, Timing
from protocol.config_files import ConfigError, Port, Section, check
from protocol.rules import FIELD_BITS, Match, Milliseconds
from protocol.security.keys import Keys, KeysError, is_local

CONFIG_FORMAT = 1
_IGNORED = ("starts_empty", "emulate_delay_ms")
"""Keys of format 1 that have no effect."""

SwitchPort = Annotated[int, msgspec.Meta(ge=0, le=2**32)]


class Neighbour(Section, frozen=True):
    host: str
    udp_port: Port
    delay_ms: Milliseconds = 0.0
    port: SwitchPort = 0
    """This switch's port toward the neighbour; 0 to have it found out."""


class AttachedHost(Section, frozen=True):
    """A standing rule: what matches, and meets no flow's rule, leaves by `port`."""

    port: SwitchPort
    match: Match

    def __post_init__(self) -> None:
        for name, value, mask in self.match:
            if name not in FIELD_BITS:
                raise ValueError(f"match: unknown field {name!r}")
            if value & ~mask or mask >> FIELD_BITS[name]:
                raise ValueError(f"match: not a value and mask of {name}")


class AgentConfig(Section, frozen=True):
    name: str
    controller: str
    """A ZeroMQ endpoint."""
    udp_port: Port
    neighbours: dict[str, Neighbour]
    standbys: tuple[str, ...] = ()
    """The other controllers, of which any may come to lead."""
    host: str = "127.0.0.1"
    hosts: tuple[AttachedHost, ...] = ()
    dataplane: str = "memory"
    dataplane_options: dict[str, Any] = msgspec.field(default_factory=dict)
    in_band: bool = False
    """Datagrams cross the links themselves, behind the data, and not a management network."""
    arp: bool = False
    """Relay ARP and IPv6 neighbour discovery between the hosts' ports of all switches."""
    settle_ms: Milliseconds = 0.0
    """How long the switch is expected to forward the old way after confirming a change."""
    handover_ms: Milliseconds | None = None
    """How long after a change a link is handed on to another flow. By default `settle_ms`."""
    linger_ms: Milliseconds | None = None
    """How long a retired rule stays on the switch. By default 12 s, or in memory no time."""
    keys: str = "agent.key"
    """The key file. In a configuration file, a path is taken from that file's folder."""
    state: str | None = None
    """The file in which the memory data plane keeps its rules, as a switch would."""
    journal: str | None = None
    """A file that gains a line for each change of rules, with its time."""

    @property
    def timing(self) -> Timing:
        usual = 0.0 if self.dataplane == "memory" else LINGER_MS
        linger_ms = usual if self.linger_ms is None else self.linger_ms
        return Timing(self.settle_ms, linger_ms, self.in_band, self.handover_ms)

    def save(self, path: Path) -> None:
        content = {"format": CONFIG_FORMAT, **msgspec.to_builtins(self)}
        for key in ("standbys", "in_band", "arp", "handover_ms", "linger_ms", "state", "journal"):
            if content[key] in (None, ()) or content[key] is False:
                del content[key]
        path.write_text(json.dumps(content, indent=2) + "\n")

    @classmethod
    def load(cls, path: Path) -> "AgentConfig":
        try:
            raw = json.loads(path.read_bytes())
            if not isinstance(raw, dict) or raw.pop("format", None) != CONFIG_FORMAT:
                raise ValueError(f"format: this release reads format {CONFIG_FORMAT}")
            known = {key: value for key, value in raw.items() if key not in _IGNORED}
            config = check(cls, known)
        except OSError as error:
            raise ConfigError(f"{path}: {error.strerror}") from None
        except (ConfigError, ValueError, RecursionError) as error:
            raise ConfigError(f"{path}: {error}") from None
        state, journal = (x and str(path.parent / x) for x in (config.state, config.journal))
        return config.changed(keys=str(path.parent / config.keys), state=state, journal=journal)

    def load_keys(self) -> Keys:
        """The keys, if they are enough never to run open beyond this machine."""
        try:
            keys = Keys.load(Path(self.keys))
        except KeysError as error:
            raise ConfigError(str(error)) from None
        if missing := self.neighbours.keys() - keys.links.keys():
            raise ConfigError(f"{self.keys}: links: no key for neighbour {min(missing)}")
        for endpoint in (self.controller, *self.standbys):
            if not (keys.secret and keys.controller) and not is_local(endpoint):
                raise ConfigError(
                    f"{self.keys}: no CURVE keys, and {endpoint} is not a loopback address"
                )
        return replace(keys, links={name: keys.links[name] for name in self.neighbours})
