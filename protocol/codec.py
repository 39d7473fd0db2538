"""The wire format: a msgpack array of the version, the message's kind and its fields in order.

Decoding checks every value against the message's type annotations, so code behind `decode`
never meets a field of the wrong shape.
"""

import dataclasses
import math
import types
import typing
from collections.abc import Callable
from enum import Enum
from functools import partial
from itertools import compress
from operator import attrgetter
from typing import Any, TypeVar

import msgpack

WIRE_VERSION = 2

T = TypeVar("T")
_PLAIN = int, str, bool, bytes
_Reader = Callable[[Any], Any]

_kinds: dict[type, tuple[int, list[Callable[[Any], Any]]]] = {}
_readers: dict[int, _Reader] = {}


class WireError(ValueError):
    """The bytes are not a message of this wire version."""


class OtherVersion(WireError):
    """The sender is of a release with another wire version."""

    def __init__(self, version: int) -> None:
        super().__init__(f"wire version {version}, but this release speaks {WIRE_VERSION}")


def message(kind: int) -> Callable[[type[T]], type[T]]:
    """Give a frozen dataclass its number on the wire."""

    def register(cls: type[T]) -> type[T]:
        if kind in _readers:
            raise TypeError(f"message kind {kind} is taken")
        _kinds[cls] = kind, [attrgetter(name) for name in typing.get_type_hints(cls)]
        _readers[kind] = _record_reader(cls)
        return cls

    return register


def encode(msg: object) -> bytes:
    kind, getters = _kinds[type(msg)]
    data: bytes = msgpack.packb(
        [WIRE_VERSION, kind, *(get(msg) for get in getters)], default=_plain
    )
    return data


def decode(data: bytes) -> object:
    try:
        raw = msgpack.unpackb(data, use_list=False)
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise WireError(f"not msgpack: {error}") from None
    if type(raw) is not tuple or len(raw) < 2 or type(raw[0]) is not int:
        raise WireError("not a message")
    if raw[0] != WIRE_VERSION:
        raise OtherVersion(raw[0])
    if type(raw[1]) is not int or raw[1] not in _readers:
        raise WireError("unknown message kind")
    return _readers[raw[1]](raw[2:])


def _plain(value: Any) -> Any:
    if isinstance(value, Enum):
        return value.value
    if dataclasses.is_dataclass(value):
        return [getattr(value, field.name) for field in dataclasses.fields(value)]
    raise TypeError(f"cannot encode {type(value).__name__}")


def _expect(value: Any, kind: type) -> Any:
    if type(value) is not kind:
        raise WireError(f"expected {kind.__name__}, got {type(value).__name__}")
    return value


def _number(value: Any) -> float:
    if type(value) not in (int, float) or not math.isfinite(value):
        raise WireError("expected a finite number")
    return float(value)


def _reader(hint: Any) -> _Reader:
    origin, args = typing.get_origin(hint), typing.get_args(hint)
    if origin is tuple and args[-1] is not ...:
        return _row_reader("a row", args, tuple)
    if origin is tuple:
        item = _reader(args[0])
        return lambda value: tuple(map(item, _expect(value, tuple)))
    if origin is dict:
        key, item = map(_reader, args)
        return lambda value: {key(k): item(v) for k, v in _expect(value, dict).items()}
    if origin in (types.UnionType, typing.Union):
        present = _reader(args[0])
        return lambda value: None if value is None else present(value)
    if hint is float:
        return _number
    if hint in _PLAIN:
        return lambda value: _expect(value, hint)
    if issubclass(hint, Enum):
        return _enum_reader(hint)
    return _record_reader(hint)


def _enum_reader(cls: type[Enum]) -> _Reader:
    members = {(type(member.value), member.value): member for member in cls}

    def read(value: Any) -> Enum:
        if type(value) not in (int, str) or (type(value), value) not in members:
            raise WireError(f"not a {cls.__name__}")
        return members[type(value), value]

    return read


def _record_reader(cls: Any) -> _Reader:
    return _row_reader(cls.__name__, tuple(typing.get_type_hints(cls).values()), cls)


def _row_reader(name: str, hints: tuple[Any, ...], cls: type[Any]) -> _Reader:
    readers = [_reader(hint) for hint in hints]
    plain = [hint in _PLAIN for hint in hints]
    plain_types = tuple(compress(hints, plain))
    nested = [(i, readers[i]) for i in range(len(hints)) if not plain[i]]
    make: _Reader = (
        partial(tuple.__new__, cls) if issubclass(cls, tuple) else lambda items: cls(*items)
    )

    def read(value: Any) -> Any:
        if type(value) is not tuple or len(value) != len(hints):
            raise WireError(f"{name} has {len(hints)} fields, got {len(_expect(value, tuple))}")
        # One comparison checks all of a row's plain fields; only a misfit is looked at alone.
        if tuple(map(type, compress(value, plain))) != plain_types:
            for reader, item in zip(readers, value, strict=True):
                reader(item)
        if nested:
            value = list(value)
            for i, reader in nested:
                value[i] = reader(value[i])
        return make(value)

    return read
