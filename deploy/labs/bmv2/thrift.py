"""The four calls that set a switch up, in Thrift's binary protocol.

BMv2's own Python bindings are generated when it is built, for the system's Python, and are not on
PyPI. All else, the rules included, goes by packets.
"""

import socket
import struct
from collections.abc import Mapping

from deploy.labs import LabError
from global_ctl.p4.entries import TABLES, Entry, MatchKind
from global_ctl.p4.wire import TOP_PRIORITY

Value = int | bytes | list["Value"] | Mapping[int, "Value"]
"""An i32, a string, a list, or a struct by field number."""

_CALL, _REPLY = 0x8001_0001, 0x8001_0002
_STOP, _I32, _STRING, _STRUCT, _LIST = 0, 8, 11, 12, 15
_MATCHES = {MatchKind.EXACT: (0, 2), MatchKind.TERNARY: (2, 4), MatchKind.RANGE: (4, 6)}
"""The type of each kind of key, and the field that holds it."""


class Runtime:
    def __init__(self, connection: socket.socket) -> None:
        self._connection = connection

    def add_entry(self, entry: Entry) -> int:
        """Returns the entry's handle."""
        table, key = TABLES[entry.table], list[Value]()
        for (kind, bits), pair in zip(table.keys.values(), entry.key, strict=True):
            values = pair[:1] if kind is MatchKind.EXACT else pair
            code, field = _MATCHES[kind]
            key.append({1: code, field: {n: _bytes(x, bits) for n, x in enumerate(values, 1)}})
        data: list[Value] = [*map(_bytes, entry.data, table.parameters.values())]
        # Here the lowest priority wins.
        options = {1: TOP_PRIORITY - entry.priority}
        name, action = entry.table.encode(), table.action.encode()
        return self._call("standard:bm_mt_add_entry", 0, name, key, action, data, options)

    def delete_entry(self, entry: Entry, handle: int) -> None:
        self._call("standard:bm_mt_delete_entry", 0, entry.table.encode(), handle)

    def add_clone_session(self, session: int, port: int) -> None:
        self._call("simple_switch:mirroring_session_add", session, {1: port})

    def set_queue_depth(self, packets: int) -> None:
        self._call("simple_switch:set_all_egress_queue_depths", packets)

    def _call(self, method: str, *arguments: Value) -> int:
        head = _CALL.to_bytes(4) + _encode(method.encode())[1] + bytes(4)
        self._connection.sendall(head + _encode(dict(enumerate(arguments, 1)))[1])
        kind, name_length = struct.unpack("!II", self._read(8))
        self._read(name_length + 4)
        # Each of these calls returns an i32 or nothing. Anything else is an exception.
        result = self._read(1)[0]
        if kind != _REPLY or result not in (_STOP, _I32):
            raise LabError(f"simple_switch refused {method}")
        return int.from_bytes(self._read(2 + 4 + 1)[2:6], signed=True) if result == _I32 else 0

    def _read(self, size: int) -> bytes:
        data = b""
        while len(data) < size:
            if not (more := self._connection.recv(size - len(data))):
                raise ConnectionResetError
            data += more
        return data


def _bytes(value: int, bits: int) -> bytes:
    return value.to_bytes((bits + 7) // 8)


def _encode(value: Value) -> tuple[int, bytes]:
    """The value's type, and its bytes."""
    if isinstance(value, int):
        return _I32, value.to_bytes(4, signed=True)
    if isinstance(value, bytes):
        return _STRING, len(value).to_bytes(4) + value
    if isinstance(value, list):
        items = [_encode(item) for item in value]
        head = struct.pack("!BI", items[0][0] if items else _STRING, len(items))
        return _LIST, head + b"".join(data for _, data in items)
    fields = [(number, *_encode(field)) for number, field in value.items()]
    body = b"".join(struct.pack("!BH", kind, number) + data for number, kind, data in fields)
    return _STRUCT, body + bytes([_STOP])
