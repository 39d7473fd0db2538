"""The wire format: a msgpack array of the version, the message's kind and its fields in order.

Decoding checks every value against the message's type annotations, so code behind `decode`
never meets a field of the wrong shape.
"""

from collections.abc import Callable
from operator import attrgetter
from typing import Any, TypeVar, get_type_hints

import msgspec

WIRE_VERSION = 2

T = TypeVar("T")

_ARRAY_STARTS = range(0x92, 0xA0)
"""The first byte of an array of 2 to 15 items. The version and the kind are one byte each."""

_encoder = msgspec.msgpack.Encoder()
_kinds: dict[type, tuple[int, list[Callable[[Any], Any]]]] = {}
_decoders: dict[int, tuple[type, msgspec.msgpack.Decoder[Any]]] = {}


class WireError(ValueError):
    """The bytes are not a message of this wire version."""


class OtherVersion(WireError):
    """The sender is of a release with another wire version."""

    def __init__(self, version: int) -> None:
        super().__init__(f"wire version {version}, but this release speaks {WIRE_VERSION}")


def message(kind: int) -> Callable[[type[T]], type[T]]:
    """Give a frozen dataclass its number on the wire."""

    def register(cls: type[T]) -> type[T]:
        if kind in _decoders:
            raise TypeError(f"message kind {kind} is taken")
        hints = get_type_hints(cls, include_extras=True)
        _kinds[cls] = kind, [attrgetter(name) for name in hints]
        row = tuple.__class_getitem__((int, int, *hints.values()))
        _decoders[kind] = cls, msgspec.msgpack.Decoder(row)
        return cls

    return register


def encode(msg: object) -> bytes:
    kind, getters = _kinds[type(msg)]
    return _encoder.encode([WIRE_VERSION, kind, *(get(msg) for get in getters)])


def decode(data: bytes) -> object:
    if len(data) < 3 or data[0] not in _ARRAY_STARTS or data[1] > 0x7F:
        raise WireError("not a message")
    if data[1] != WIRE_VERSION:
        raise OtherVersion(data[1])
    if data[2] not in _decoders:
        raise WireError("unknown message kind")
    cls, decoder = _decoders[data[2]]
    try:
        return cls(*decoder.decode(data)[2:])
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise WireError(f"not a {cls.__name__}: {error}") from None
