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
from operator import attrgetter
from typing import Any, TypeVar

import msgpack

WIRE_VERSION = 1

T = TypeVar("T")
_Reader = Callable[[Any], Any]

_kinds: dict[type, tuple[int, list[Callable[[Any], Any]]]] = {}
_readers: dict[int, _Reader] = {}


class WireError(ValueError):
    """The bytes are not a message of this wire version."""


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
        raise WireError(f"wire version {raw[0]}, but this release speaks {WIRE_VERSION}")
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
        return _row_reader("a row", args, lambda *items: items)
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
    if hint in (int, str, bool, bytes):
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


def _row_reader(name: str, hints: tuple[Any, ...], cls: Callable[..., Any]) -> _Reader:
    readers = [_reader(hint) for hint in hints]
    flat = all(hint in (int, str, bool, bytes) for hint in hints)

    def read(value: Any) -> Any:
        if len(_expect(value, tuple)) != len(hints):
            raise WireError(f"{name} has {len(hints)} fields, got {len(value)}")
        # An InstallUpdate is mostly flat rows; one comparison checks a whole row.
        if flat and tuple(map(type, value)) == hints:
            return cls(*value)
        return cls(*(reader(item) for reader, item in zip(readers, value, strict=True)))

    return read
