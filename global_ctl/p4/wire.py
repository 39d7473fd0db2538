"""The P4 program's limits and packets, as p4/ez_headers.p4 has them. A test compares the two."""

from collections.abc import Iterable
from enum import IntEnum
from functools import cache
from typing import Annotated, NamedTuple, TypeVar, get_type_hints

VERSION = 2
ETHERTYPE = 0x88B6
CONTROLLER_PORT = 255
NO_PORT = 0
NONE = 0xFFFF
FIRST_VLAN = 3840
TOP_PRIORITY = 0x7FFFFFFF

MAX_PORTS = 254
MAX_RULES = 16384
MAX_HOPS = 8
MAX_TASKS = 4096
MAX_CHANGES = 8192

HOP_BITS = 16
WEIGHT_BITS = 32
STAGE_BITS = 16
MAX_TAG = 4095 - FIRST_VLAN

_ETHERNET = b"\xff" * 6 + bytes(6) + ETHERTYPE.to_bytes(2)

Byte = Annotated[int, 8]
Index = Annotated[int, 16]
Epoch = Annotated[int, 48]
Time = Annotated[int, 48]
Bps = Annotated[int, 64]
Hops = Annotated[int, MAX_HOPS * HOP_BITS]
Weights = Annotated[int, MAX_HOPS * WEIGHT_BITS]


class Kind(IntEnum):
    INSTALL_UPDATE = 1
    GOOD_TO_MOVE = 2
    REMOVING = 3
    RESEND = 4
    STATUS = 5
    LOAD_RULE = 6
    READ_RULE = 7
    READ_CHANGE = 8
    HALT = 9
    REJECTED = 10
    HELLO = 11
    ECHO = 12
    HOST_FRAME = 13


class Fault(IntEnum):
    NO_FAULT = 0
    OTHER_VERSION = 1
    STALE = 2
    BUSY = 3
    OUT_OF_RANGE = 4
    OTHER_RULE = 5
    UNDERFLOW = 6


class MessageHeader(NamedTuple):
    version: Byte
    kind: Byte
    epoch: Epoch
    index: Index  # type: ignore[assignment]


class TaskHeader(NamedTuple):
    tasks: Index = 1
    wakers: Index = 0
    await_kind: Byte = 0
    await_port: Byte = NO_PORT
    claim_port: Byte = NO_PORT
    claim_bps: Bps = 0
    residual: Bps = 0
    rule: Index = NONE
    hops: Hops = 0
    held: Weights = 0
    change: Weights = 0
    free_port: Byte = NO_PORT
    free_bps: Bps = 0
    send_kind: Byte = 0
    send_port: Byte = NO_PORT
    send_task: Index = NONE
    wake_first: Index = NONE
    wake_second: Index = NONE


class StatusHeader(NamedTuple):
    epoch: Epoch
    now: Time
    tasks: Index
    installed: Index
    finished: Index
    changes: Annotated[int, 32]
    rules: Index
    fault: Byte


class RuleHeader(NamedTuple):
    rule: Index = 0
    hops: Hops = 0
    weights: Weights = 0
    changed: Time = 0


Header = TypeVar("Header", MessageHeader, TaskHeader, StatusHeader, RuleHeader)


@cache
def widths(header: type) -> dict[str, int]:
    """Each field's bits, which are whole bytes."""
    hints = get_type_hints(header, include_extras=True)
    return {name: hint.__metadata__[0] for name, hint in hints.items()}


def frame(kind: Kind, epoch: int = 0, index: int = 0, body: tuple[int, ...] | None = None) -> bytes:
    """A message as an Ethernet frame."""
    head = _pack(MessageHeader(VERSION, kind, epoch, index))
    return _ETHERNET + head + (_pack(body) if body else b"")


def is_control(data: bytes) -> bool:
    return data[12:14] == _ETHERNET[12:]


def message_of(data: bytes) -> MessageHeader | None:
    """None if the frame is not a message of this version."""
    message = _unpack(MessageHeader, data[len(_ETHERNET) :]) if is_control(data) else None
    return message if message and message.version == VERSION else None


def body_of(data: bytes, header: type[Header]) -> Header | None:
    """None if the frame is too short."""
    return _unpack(header, payload_of(data))


def payload_of(data: bytes) -> bytes:
    """What follows the message header."""
    return data[len(_ETHERNET) + sum(widths(MessageHeader).values()) // 8 :]


def epoch_of(update: int, stage: int) -> int:
    return update << STAGE_BITS | stage


def stage_of(epoch: int) -> tuple[int, int]:
    """The update's number and the stage's."""
    return divmod(epoch, 1 << STAGE_BITS)


def to_vector(items: Iterable[int], bits: int) -> int:
    """A negative item borrows from the next, so that adding two vectors adds item by item."""
    return sum(item << place * bits for place, item in enumerate(items)) % (1 << MAX_HOPS * bits)


def from_vector(vector: int, bits: int) -> list[int]:
    return [(vector >> place * bits) % (1 << bits) for place in range(MAX_HOPS)]


def _pack(header: tuple[int, ...]) -> bytes:
    sizes = widths(type(header)).values()
    return b"".join(value.to_bytes(bits // 8) for value, bits in zip(header, sizes, strict=True))


def _unpack(header: type[Header], data: bytes) -> Header | None:
    values, end = [], 0
    for bits in widths(header).values():  # type: ignore[arg-type]
        start, end = end, end + bits // 8
        values.append(int.from_bytes(data[start:end]))
    return header(*values) if end <= len(data) else None
