"""The `dataplane_options` of an agent that drives an OpenFlow switch."""

from dataclasses import dataclass
from ipaddress import ip_address
from typing import NamedTuple, Self

from local_agent.config import AgentConfig
from protocol.config_files import ConfigError

LAST_VLAN = 4094

_DEFAULT_LISTEN = "tcp:127.0.0.1:6653"
_HIGHEST_PRIORITY = 64_000
LAST_PORT = 0xFFFFFF00
_RANGES = {
    "datapath_id": (0, 2**64 - 1),
    "table": (0, 253),
    "priority": (512, 65535),
    "cookie": (1, 0xFFFE),
    "weight_steps": (1, 256),
    "max_tag": (0, 4094),
    "timeout_s": (1, 3600),
}


class Address(NamedTuple):
    """A host and a TCP port, or without a port the path of a Unix socket."""

    place: str
    port: int | None

    def __str__(self) -> str:
        return f"unix:{self.place}" if self.port is None else f"tcp:{self.place}:{self.port}"


@dataclass(frozen=True)
class Settings:
    address: Address
    listen: bool
    frames: bool = True
    """Whether the agent sends frames over the links."""
    arp: bool = False
    datapath_id: int | None = None
    """If given, any other switch is turned away."""
    table: int = 0
    priority: int = 30_000
    """Of the flows' rules. Hosts' entries lie below it; higher levels and frames' entries above."""
    cookie: int = 0xE25E
    """The top 16 bits of the agent's cookies, and of its group ids."""
    weight_steps: int | None = None
    """This and `max_tag` replace what the agent would find out or assume."""
    max_tag: int | None = None
    vlans: tuple[int, int] = (1, LAST_VLAN)
    """The first and the last VLAN id that tags may use. Tag 1 is the first."""
    timeout_s: int = 10
    """A switch that is silent, or cannot be reached, for this long has gone away."""

    @classmethod
    def of(cls, config: AgentConfig) -> Self:
        """Raises `ConfigError`."""
        _check_ports(config)
        options = dict(config.dataplane_options)
        if "connect" in options and "listen" in options:
            raise ConfigError("dataplane_options: give connect or listen, not both")
        way = "connect" if "connect" in options else "listen"
        address = _address(way, options.pop(way, _DEFAULT_LISTEN))
        vlans = _vlans(options.pop("vlans", cls.vlans))
        numbers = {name: _number(name, given) for name, given in options.items()}
        numbers["priority"] = min(numbers.get("priority", cls.priority), _HIGHEST_PRIORITY)
        # The rule that sends packets on to another table may leave the agents' frames out.
        frames = config.in_band or not numbers.get("table")
        sought = [name for name, neighbour in config.neighbours.items() if not neighbour.port]
        if sought and not frames:
            raise ConfigError(
                f"neighbours: {sought[0]}: port is needed, since on another table than 0 only "
                "in_band lets hellos find it"
            )
        return cls(address, way == "listen", frames, config.arp and frames, vlans=vlans, **numbers)


def _vlans(given: object) -> tuple[int, int]:
    match given:
        case [int(first), int(last)] if 1 <= first <= last <= LAST_VLAN:
            return first, last
    raise ConfigError(
        f"dataplane_options: vlans: {given!r} is not a first and a last id from 1 to {LAST_VLAN}"
    )


def _address(way: str, text: object) -> Address:
    scheme, _, rest = str(text).partition(":")
    if scheme == "unix" and rest and "\0" not in rest:
        return Address(rest, None)
    host, _, port = rest.rpartition(":")
    try:
        ip = ip_address(host.strip("[]"))
        if scheme != "tcp" or not 0 < int(port) < 65536:
            raise ValueError(text)
    except ValueError:
        raise ConfigError(
            f"dataplane_options: {way}: {text!r} is neither tcp:IP:PORT nor unix:PATH"
        ) from None
    if way == "listen" and not ip.is_loopback:
        raise ConfigError(
            f"dataplane_options: listen: anyone who reached {ip} could pose as the switch; "
            "listen on loopback or a Unix socket, or connect to the switch"
        )
    return Address(str(ip), int(port))


def _number(name: str, given: object) -> int:
    if name not in _RANGES:
        known = ", ".join(["connect", "listen", "vlans", *_RANGES])
        raise ConfigError(f"dataplane_options: unknown option {name!r}; choose from {known}")
    least, most = _RANGES[name]
    try:
        value = int(str(given), 0)  # As text, a number may be hexadecimal.
        if not least <= value <= most:
            raise ValueError(given)
    except ValueError:
        raise ConfigError(
            f"dataplane_options: {name}: {given!r} is not a whole number from {least} to {most}"
        ) from None
    if name == "weight_steps" and value.bit_count() != 1:
        raise ConfigError(f"dataplane_options: weight_steps: {value} is not a power of two")
    return value


def _check_ports(config: AgentConfig) -> None:
    owners: dict[int, str] = {}
    for name, neighbour in config.neighbours.items():
        if neighbour.port > LAST_PORT:
            raise ConfigError(f"neighbours: {name}: port must be the switch's port toward it")
        if neighbour.port and (rival := owners.setdefault(neighbour.port, name)) != name:
            raise ConfigError(f"neighbours: {rival} and {name} are both on port {neighbour.port}")
    for index, host in enumerate(config.hosts):
        if not 0 < host.port <= 0xFFFFFFFE:
            raise ConfigError(f"hosts[{index}]: {host.port} is not an OpenFlow port")
