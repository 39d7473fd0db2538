"""An agent's configuration file."""

import json
import types
import typing
from collections.abc import Mapping
from dataclasses import MISSING, asdict, dataclass, field, fields, is_dataclass, replace
from pathlib import Path
from typing import Any

from local_agent.timing import LINGER_MS, Timing
from protocol.keys import Keys, KeysError, is_local
from protocol.rules import FIELD_BITS, Field, Match

CONFIG_FORMAT = 1
_IGNORED = ("starts_empty", "emulate_delay_ms")
"""Keys of format 1 that have no effect."""
_MAX_NUMBER = 2**32
_NOUNS = {str: "text", int: "a whole number", float: "a number", bool: "true or false"}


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
    in_band: bool = False
    """Datagrams cross the links themselves, behind the data, and not a management network."""
    settle_ms: float = 0.0
    """How long the switch is expected to forward the old way after confirming a change."""
    linger_ms: float | None = None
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
        return Timing(self.settle_ms, linger_ms, self.in_band)

    def save(self, path: Path) -> None:
        content = {"format": CONFIG_FORMAT, **asdict(self)}
        for key in ("in_band", "linger_ms", "state", "journal"):
            if content[key] is None or content[key] is False:
                del content[key]
        path.write_text(json.dumps(content, indent=2) + "\n")

    @classmethod
    def load(cls, path: Path) -> "AgentConfig":
        try:
            raw = json.loads(path.read_bytes())
            if not isinstance(raw, dict) or raw.pop("format", None) != CONFIG_FORMAT:
                raise ValueError(f"format: this release reads format {CONFIG_FORMAT}")
            known = {key: value for key, value in raw.items() if key not in _IGNORED}
            config: AgentConfig = _read(cls, known, "")
        except OSError as error:
            raise ConfigError(f"{path}: {error.strerror}") from None
        except (ValueError, RecursionError) as error:
            raise ConfigError(f"{path}: {error}") from None
        state, journal = (x and str(path.parent / x) for x in (config.state, config.journal))
        return replace(config, keys=str(path.parent / config.keys), state=state, journal=journal)

    def load_keys(self) -> Keys:
        """The keys, if they are enough never to run open beyond this machine."""
        try:
            keys = Keys.load(Path(self.keys))
        except KeysError as error:
            raise ConfigError(str(error)) from None
        if missing := self.neighbours.keys() - keys.links.keys():
            raise ConfigError(f"{self.keys}: links: no key for neighbour {min(missing)}")
        if not (keys.secret and keys.controller) and not is_local(self.controller):
            raise ConfigError(
                f"{self.keys}: no CURVE keys, and {self.controller} is not a loopback address"
            )
        return replace(keys, links={name: keys.links[name] for name in self.neighbours})


def _read(hint: Any, value: Any, place: str) -> Any:
    """Check JSON against type annotations. Not pydantic, which the agent's process does without."""
    origin, args = typing.get_origin(hint), typing.get_args(hint)
    if hint is Any or (origin is types.UnionType and value is None):
        return value
    if origin is types.UnionType:
        return _read(args[0], value, place)
    if hint is Field:
        if type(value) is list and list(map(type, value)) == [str, int, int]:
            return _field(Field(*value), place)
        raise ValueError(f"{place}expected a field's name, value and mask")
    if origin is tuple:
        if type(value) is not list:
            raise ValueError(f"{place}expected a list")
        return tuple(_read(args[0], item, f"{place}{i}: ") for i, item in enumerate(value))
    if origin is dict or is_dataclass(hint):
        if type(value) is not dict:
            raise ValueError(f"{place}expected an object")
        if origin is dict:
            return {key: _read(args[1], item, f"{place}{key}: ") for key, item in value.items()}
        return _record(hint, value, place)
    if type(value) is not hint and (hint, type(value)) != (float, int):
        raise ValueError(f"{place}expected {_NOUNS[hint]}, not {json.dumps(value)}")
    most = 65535 if place.endswith("udp_port: ") else _MAX_NUMBER
    if hint in (int, float) and not 0 <= value <= most:
        raise ValueError(f"{place}{value} is not between 0 and {most}")
    return value


def _record(cls: Any, value: Mapping[str, Any], place: str) -> Any:
    hints = typing.get_type_hints(cls)
    if unknown := value.keys() - hints.keys():
        raise ValueError(f"{place}unknown key {min(unknown)!r}")
    for each in fields(cls):
        if each.name not in value and each.default is each.default_factory is MISSING:
            raise ValueError(f"{place}{each.name} is missing")
    return cls(**{key: _read(hints[key], item, f"{place}{key}: ") for key, item in value.items()})


def _field(header: Field, place: str) -> Field:
    if header.name not in FIELD_BITS:
        raise ValueError(f"{place}unknown field {header.name!r}")
    if header.value & ~header.mask or header.mask >> FIELD_BITS[header.name]:
        raise ValueError(f"{place}not a value and mask of {header.name}")
    return header
