"""The store's entries as keys in etcd.

    PREFIX/log/NUMBER                an entry: its term, its count of parts, and its last bytes
    PREFIX/parts/NUMBER/TERM/INDEX   the earlier bytes of an entry too large for one request

An entry exists once its key in `log` does, so one that takes many transactions is still atomic. No
transaction has more than three operations.
"""

import struct
import zlib
from base64 import b64decode
from collections.abc import Iterator

from global_ctl.errors import InputError
from global_ctl.service.etcd.election import Leadership
from global_ctl.service.etcd.gateway import Json, RefusedError, put, value_of, wrap
from global_ctl.service.storage.replicated import Entry

_FORMAT = 1
_HEADER = struct.Struct("!B?QI")
"""The format, whether the entry is a snapshot, its term and its count of parts."""
_PART_BYTES = 256 << 10
_LEAST_PART_BYTES = 1 << 10
_PAGE = 16
_TOO_LARGE = ("request is too large", "larger than max")


class EtcdLog:
    """Its methods raise `DeposedError` or `EtcdError`."""

    def __init__(self, leadership: Leadership, prefix: bytes, term: int) -> None:
        self._leadership, self._prefix, self._term = leadership, prefix, term
        self._last = 0
        self._part_bytes = _PART_BYTES

    def read(self) -> list[Entry]:
        """Raises `InputError` if the keys are not as they were written."""
        pairs = list(self._scan(self._key(b"log", 0), self._prefix + b"/log0"))
        entries: list[Entry] = []
        self._last = int(pairs[-1][0].rpartition(b"/")[2]) if pairs else 0
        # From the end: a repeated request that came late may have put back an older entry.
        for key, value in reversed(pairs):
            number = self._last - len(entries)
            if key != self._key(b"log", number):
                break
            entries.append(self._entry(number, value))
            if entries[-1].snapshot:
                return entries[::-1]
        if pairs:
            raise InputError(f"etcd: {self._prefix.decode()}/log: an entry is missing")
        return []

    def append(self, entry: Entry) -> None:
        data = zlib.compress(entry.data, 1)
        while True:
            try:
                self._write(self._last + 1, entry.snapshot, data)
                self._last += 1
                return
            except RefusedError as error:
                too_large = any(text in str(error) for text in _TOO_LARGE)
                if not too_large or self._part_bytes <= _LEAST_PART_BYTES:
                    raise
                self._part_bytes //= 2

    def _write(self, number: int, snapshot: bool, data: bytes) -> None:
        size = self._part_bytes
        *parts, last = (data[at : at + size] for at in range(0, len(data), size))
        for index, part in enumerate(parts):
            self._leadership.transact([put(self._key(b"parts", number, self._term, index), part)])
        header = _HEADER.pack(_FORMAT, snapshot, self._term, len(parts))
        operations = [put(self._key(b"log", number), header + last)]
        if snapshot:
            older = ((self._key(kind, 0), self._key(kind, number)) for kind in (b"log", b"parts"))
            operations += [{"request_delete_range": _range(*keys)} for keys in older]
        self._leadership.transact(operations)

    def _entry(self, number: int, value: bytes) -> Entry:
        place = f"etcd: {self._key(b'log', number).decode()}"
        try:
            version, snapshot, term, count = _HEADER.unpack_from(value)
            if version != _FORMAT:
                raise InputError(f"{place}: format {version}, but this release reads {_FORMAT}")
            ends = (self._key(b"parts", number, term, index) for index in (0, count))
            parts = [part for _, part in self._scan(*ends)] if count else []
            return Entry(snapshot, zlib.decompress(b"".join([*parts, value[_HEADER.size :]])))
        except (struct.error, zlib.error):
            raise InputError(f"{place}: the entry is damaged") from None

    def _key(self, kind: bytes, *numbers: int) -> bytes:
        return b"/".join([self._prefix, kind, *(b"%016d" % number for number in numbers)])

    def _scan(self, start: bytes, end: bytes) -> Iterator[tuple[bytes, bytes]]:
        while True:
            query = _range(start, end) | {"limit": _PAGE}
            page = self._leadership.transact([{"request_range": query}])[0]["response_range"]
            for pair in page.get("kvs", ()):
                key = b64decode(pair["key"])
                start = key + b"\0"
                yield key, value_of(pair)
            if not page.get("more"):
                return


def _range(start: bytes, end: bytes) -> Json:
    return {"key": wrap(start), "range_end": wrap(end)}
