"""The controller's memory, in SQLite. Each method is one transaction, on disk when it returns."""

import json
import sqlite3
from collections.abc import Iterable, Mapping
from dataclasses import fields
from os import PathLike
from typing import Any

from global_ctl.errors import InputError
from global_ctl.model import Flow
from global_ctl.service.storage.records import (
    Request,
    Update,
    UpdateState,
    pack_flows,
    pack_request,
    unpack_flows,
    unpack_request,
)

SCHEMA_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"ezSg")
_NOW = "strftime('%Y-%m-%dT%H:%M:%fZ')"
_OPEN = "state IN ('queued', 'running')"
_COLUMNS = [field.name for field in fields(Update)]
_SUMMARY = f"SELECT {', '.join(_COLUMNS)} FROM updates"
_SCHEMA = f"""
BEGIN;
CREATE TABLE network (
    counter INTEGER NOT NULL,  -- the last epoch, or number of an attempt at an update
    flows TEXT NOT NULL,       -- `old` is in force; `new` differs while an update may be under way
    unsure TEXT NOT NULL       -- the switches whose rules may differ from `old`
);
INSERT INTO network VALUES (0, '[]', '[]');
CREATE TABLE updates (
    number INTEGER PRIMARY KEY,
    token TEXT UNIQUE,         -- the client's, so that asking twice queues once
    name TEXT NOT NULL,
    strategy TEXT NOT NULL,
    state TEXT NOT NULL DEFAULT 'queued',
    reason TEXT,
    operator TEXT NOT NULL,
    attempts INTEGER NOT NULL DEFAULT 0,
    flows_changed INTEGER NOT NULL DEFAULT 0,
    submitted TEXT NOT NULL DEFAULT ({_NOW}),
    ended TEXT,
    update_ms REAL,
    notes TEXT NOT NULL DEFAULT '{{}}',
    request TEXT NOT NULL,
    flows TEXT                 -- as first planned: `old` was in force, and `new` is the target
);
CREATE INDEX open_updates ON updates (number) WHERE {_OPEN};
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {SCHEMA_VERSION};
COMMIT;
"""


def _text(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"))


class Store:
    def __init__(self, path: str | PathLike[str]) -> None:
        """Open or create a store, and lock it against any other controller."""
        try:
            self._db = sqlite3.connect(path, timeout=0)
        except sqlite3.Error as error:
            raise InputError(f"{path}: {error}") from None
        try:
            self._prepare()
        except (sqlite3.Error, InputError) as error:
            self._db.close()
            cause = "another controller is using it" if "locked" in str(error) else error
            raise InputError(f"{path}: {cause}") from None

    def close(self) -> None:
        self._db.close()

    def next_number(self, above: int = 0) -> int:
        with self._db:
            self._db.execute("UPDATE network SET counter = max(counter, ?) + 1", (above,))
        return int(self._one("SELECT counter FROM network"))

    def configuration(self) -> tuple[tuple[Flow, ...], frozenset[str]]:
        """The flows, and the switches whose rules may differ from the flows' `old` routes."""
        flows, unsure = self._db.execute("SELECT flows, unsure FROM network").fetchone()
        return unpack_flows(json.loads(flows)), frozenset(json.loads(unsure))

    def set_configuration(self, flows: Iterable[Flow], unsure: Iterable[str] = ()) -> None:
        with self._db:
            self._set_configuration(flows, unsure)

    @property
    def is_new(self) -> bool:
        """No update has ever been sent."""
        return self.last_started() is None

    def number_of(self, token: str | None) -> int | None:
        number: int | None = self._one("SELECT number FROM updates WHERE token = ?", token)
        return number

    def submit(self, request: Request, operator: str, token: str | None = None) -> int:
        row = token, request.target.name, request.strategy, operator
        with self._db:
            added = self._db.execute(
                "INSERT INTO updates (token, name, strategy, operator, request) VALUES (?,?,?,?,?)",
                (*row, _text(pack_request(request))),
            )
        return int(added.lastrowid or 0)

    def request(self, number: int) -> Request:
        return unpack_request(
            json.loads(self._one("SELECT request FROM updates WHERE number = ?", number))
        )

    def planned_flows(self, number: int) -> tuple[Flow, ...] | None:
        """An update's flows as first planned; None if it never started."""
        text = self._one("SELECT flows FROM updates WHERE number = ?", number)
        return None if text is None else unpack_flows(json.loads(text))

    def begin(
        self, number: int, flows: tuple[Flow, ...], unsure: Iterable[str], notes: Mapping[str, Any]
    ) -> None:
        """Record an attempt at an update, before any of it is sent."""
        earlier = json.loads(self._one("SELECT notes FROM updates WHERE number = ?", number))
        with self._db:
            self._db.execute(
                "UPDATE updates SET flows = ?, flows_changed = ? WHERE number = ? AND NOT attempts",
                (_text(pack_flows(flows)), sum(flow.changes for flow in flows), number),
            )
            self._db.execute(
                "UPDATE updates SET state = 'running', attempts = attempts + 1, notes = ?"
                " WHERE number = ?",
                (_text({**earlier, **notes}), number),
            )
            self._set_configuration(flows, unsure)

    def note(self, number: int, reason: str) -> None:
        with self._db:
            self._db.execute("UPDATE updates SET reason = ? WHERE number = ?", (reason, number))

    def finish(self, number: int, flows: Iterable[Flow], update_ms: float) -> None:
        with self._db:
            self._set_configuration(flows, ())
            self._db.execute(
                f"UPDATE updates SET state = 'done', ended = {_NOW}, update_ms = ?"
                " WHERE number = ?",
                (update_ms, number),
            )

    def end(self, number: int, state: UpdateState, reason: str) -> None:
        with self._db:
            self._db.execute(
                f"UPDATE updates SET state = ?, reason = ?, ended = {_NOW} WHERE number = ?",
                (state.value, reason, number),
            )

    def update(self, number: int) -> Update | None:
        return next(iter(self._updates("WHERE number = ?", number)), None)

    def open_updates(self) -> list[Update]:
        """Those that have not ended, in their turn."""
        return self._updates(f"WHERE {_OPEN} ORDER BY number")

    def last_started(self) -> Update | None:
        return next(iter(self._updates("WHERE attempts ORDER BY number DESC LIMIT 1")), None)

    def history(self, limit: int) -> list[Update]:
        """The latest updates, oldest first."""
        return self._updates("ORDER BY number DESC LIMIT ?", limit)[::-1]

    def _prepare(self) -> None:
        self._db.execute("PRAGMA locking_mode = EXCLUSIVE")
        self._db.executescript("BEGIN EXCLUSIVE; COMMIT")
        if not self._one("SELECT count(*) FROM sqlite_master"):
            self._db.executescript(_SCHEMA)
        if self._one("PRAGMA application_id") != _APPLICATION_ID:
            raise InputError("not an ezsegway store")
        if (version := self._one("PRAGMA user_version")) != SCHEMA_VERSION:
            raise InputError(f"schema version {version}, but this release reads {SCHEMA_VERSION}")
        self._db.execute("PRAGMA synchronous = FULL")

    def _set_configuration(self, flows: Iterable[Flow], unsure: Iterable[str]) -> None:
        texts = _text(pack_flows(flows)), _text(sorted(unsure))
        self._db.execute("UPDATE network SET flows = ?, unsure = ?", texts)

    def _updates(self, clause: str, *values: object) -> list[Update]:
        updates = []
        for row in self._db.execute(f"{_SUMMARY} {clause}", values):
            facts = dict(zip(_COLUMNS, row, strict=True))
            facts.update(state=UpdateState(facts["state"]), notes=json.loads(facts["notes"]))
            updates.append(Update(**facts))
        return updates

    def _one(self, query: str, *values: object) -> Any:
        row = self._db.execute(query, values).fetchone()
        return row and row[0]
