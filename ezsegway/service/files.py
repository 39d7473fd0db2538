"""The files of a service: the site that `init` reads, and an operator's file."""

from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import Field, IPvAnyAddress, ValidationError

from ezsegway.formats.documents import read_document
from ezsegway.formats.fields import Amount, Entry, MatchEntry, Name
from global_ctl.errors import InputError
from protocol.security.keys import Keys, KeysError

T = TypeVar("T", bound=Entry)

LOOPBACK = "127.0.0.1"

Port = Annotated[int, Field(ge=1, le=65535, strict=True)]
SwitchPort = Annotated[int, Field(ge=1, lt=2**32 - 1, strict=True)]
Vlan = Annotated[int, Field(ge=1, le=4094, strict=True)]
Address = Annotated[str, Field(pattern=r"^[A-Za-z0-9._:-]+$")]


class HostEntry(Entry):
    port: SwitchPort
    match: MatchEntry


class SwitchEntry(Entry):
    address: Address = LOOPBACK
    listen: Address | None = None
    udp_port: Port | None = None
    ports: dict[Name, SwitchPort] = Field(default={})
    hosts: list[HostEntry] = Field(default=[])
    dataplane: str | None = None
    dataplane_options: dict[str, Any] | None = None
    settle_ms: Amount | None = None
    handover_ms: Amount | None = None
    linger_ms: Amount | None = None
    journal: Annotated[bool, Field(strict=True)] = False


class ControllerEntry(Entry):
    address: Address = LOOPBACK
    listen: Address | None = None
    agent_port: Port | None = None
    operator_port: Port | None = None
    metrics_port: Port | None = None
    metrics_listen: IPvAnyAddress | None = None


class ProgramEntry(Entry):
    """The P4 program of BMv2 switches: its source, or the two files that the compiler made."""

    source: str | None = None
    compiled: str | None = None
    p4info: str | None = None


class Site(Entry):
    format: Literal[1] = 1
    controller: ControllerEntry = ControllerEntry()
    standbys: list[ControllerEntry] = Field(default=[])
    etcd: list[str] = Field(default=[])
    etcd_options: dict[str, Any] = Field(default={})
    switches: dict[Name, SwitchEntry] = Field(default={})
    operators: list[Name] = Field(["operator"], min_length=1)
    in_band: Annotated[bool, Field(strict=True)] | None = None
    arp: Annotated[bool, Field(strict=True)] = True
    vlans: tuple[Vlan, Vlan] | None = None
    keep_updates: Annotated[int, Field(strict=True, ge=1, le=2**62)] | None = None
    repair: dict[str, Any] | None = None
    program: ProgramEntry | None = None


class OperatorConfig(Entry):
    format: Literal[1]
    controller: str
    standbys: list[str] = Field(default=[])
    keys: str


def read(kind: type[T], path: Path) -> T:
    return check(kind, read_document(path), path)


def check(kind: type[T], data: Any, place: object) -> T:
    try:
        return kind.model_validate(data)
    except ValidationError as error:
        faults = error.errors()
        fault = next((x for x in faults if x["type"] == "extra_forbidden"), faults[0])
        cause = {
            "extra_forbidden": "unknown key",
            "missing": "missing",
            "value_error": fault["msg"].removeprefix("Value error, "),
            "model_type": "must be an object with keys",
            "string_pattern_mismatch": "must be an IP address or a host's name",
        }.get(fault["type"], fault["msg"].replace("Input should", "must"))
        raise InputError(": ".join(map(str, (place, *fault["loc"], cause)))) from None


def read_keys(config: Path, name: str) -> Keys:
    """The key file that a configuration file names."""
    try:
        return Keys.load_curve(config.parent / name)
    except KeysError as error:
        raise InputError(str(error)) from None
