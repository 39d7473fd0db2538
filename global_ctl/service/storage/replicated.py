"""A store whose writes go to a log that controllers share. SQLite, in memory, is its index."""

import json
from typing import NamedTuple, Protocol

from global_ctl.service.storage.schema import Write
from global_ctl.service.storage.store import Store

MOST_ENTRIES = 1000
"""After a snapshot. This bounds the time that a new leader takes to read the log."""
_LEAST_BYTES = 1 << 20


class DeposedError(Exception):
    """This controller no longer leads. What it has in memory is void."""


class Entry(NamedTuple):
    snapshot: bool
    """`data` is a whole store, and not one write."""
    data: bytes


class Log(Protocol):
    def read(self) -> list[Entry]:
        """The latest snapshot, and the entries after it."""

    def append(self, entry: Entry) -> None:
        """The entry is durable when this returns. After an exception it may or may not be."""


class ReplicatedStore(Store):
    """Once a write has raised anything but SQLite's own error, open a new one."""

    def __init__(self, log: Log) -> None:
        entries = log.read()
        super().__init__(":memory:")
        self.is_blank = not entries
        self._log = log
        self._entries = self._bytes = self._snapshot_bytes = 0
        for entry in entries:
            if entry.snapshot:
                super().restore(entry.data)
            else:
                super().commit(json.loads(entry.data))
            self._count(entry)

    def commit(self, write: Write) -> None:
        # Here first: a write that SQLite refuses must not reach the log, which all would replay.
        super().commit(write)
        # A snapshot then costs no more than the writes that it replaces.
        outgrown = self._bytes > max(self._snapshot_bytes, _LEAST_BYTES)
        if self.is_blank or outgrown or self._entries >= MOST_ENTRIES:
            self._append(Entry(True, self.dump()))
        else:
            self._append(Entry(False, json.dumps(write).encode()))

    def restore(self, dump: bytes) -> None:
        super().restore(dump)
        self._append(Entry(True, self.dump()))

    def _append(self, entry: Entry) -> None:
        self._log.append(entry)
        self.is_blank = False
        self._count(entry)

    def _count(self, entry: Entry) -> None:
        if entry.snapshot:
            self._entries, self._bytes, self._snapshot_bytes = 0, 0, len(entry.data)
        else:
            self._entries, self._bytes = self._entries + 1, self._bytes + len(entry.data)
