"""The controller's memory, in SQLite. Each method that writes is one call of `Store.commit`."""

import json
import sqlite3
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import fields, replace
from datetime import UTC, datetime
from os import PathLike
from typing import Any

import msgspec

from global_ctl.errors import InputError
from global_ctl.model import Flow
from global_ctl.service.state.policy import PolicyInForce, PolicyRecord, Version
from global_ctl.service.storage import migration
from global_ctl.service.storage.differences import asks_nothing, changed, overlaid, same_paths
from global_ctl.service.storage.records import (
    Request,
    Update,
    UpdateState,
    flow_text,
    flows_text,
    pack_request,
    to_text,
    unpack_request,
    unpack_text,
)
from global_ctl.service.storage.schema import OPEN, STATEMENTS, Step, Write
from protocol.messages import SetPolicy
from protocol.rules import PolicyEntry, PolicySlot

_COLUMNS = [field.name for field in fields(Update)]
_SUMMARY = f"SELECT {', '.join(_COLUMNS)} FROM updates"


class Store:
    """Where a method takes `among`, its flows replace only those with these ids, and not all."""

    def __init__(self, path: str | PathLike[str], keep_updates: int | None = None) -> None:
        """Open or create a store, and lock it against any other controller. Updates that have
        ended are forgotten, all but the latest `keep_updates`."""
        self.keep_updates = keep_updates
        try:
            self._db = sqlite3.connect(path, timeout=0)
        except sqlite3.Error as error:
            raise InputError(f"{path}: {error}") from None
        try:
            self._db.execute("PRAGMA locking_mode = EXCLUSIVE")
            self._db.execute("PRAGMA synchronous = FULL")
            # The journal stays beside a locked database, and would keep its largest size.
            self._db.execute("PRAGMA journal_size_limit = 32768")
            migration.prepare(self._db)
        except (sqlite3.Error, InputError) as error:
            self._db.close()
            cause = "another controller is using it" if "locked" in str(error) else error
            raise InputError(f"{path}: {cause}") from None

    def close(self) -> None:
        self._db.close()

    def commit(self, write: Write) -> None:
        """Make one transaction, which is on disk when this returns. The database is the store's
        whole state, so a store may also be given the writes of another."""
        with self._db:
            for name, rows in write:
                self._db.executemany(STATEMENTS[name], rows)

    def dump(self) -> bytes:
        """The whole store, as the content of a database file."""
        return self._db.serialize()

    def restore(self, dump: bytes) -> None:
        """Replace the whole store. Raises `InputError`, with nothing changed, for a bad dump."""
        with closing(sqlite3.connect(":memory:")) as source:
            try:
                source.deserialize(dump or b"\0")
                if (verdict := source.execute("PRAGMA quick_check").fetchone()[0]) != "ok":
                    raise InputError(verdict)
                migration.prepare(source)
            except sqlite3.Error as error:
                raise InputError(str(error)) from None
            source.backup(self._db)

    def next_number(self, above: int = 0) -> int:
        number: int = max(self._one("SELECT counter FROM network"), above) + 1
        self.commit([("count", [(number,)])])
        return number

    def configuration(self) -> tuple[tuple[Flow, ...], frozenset[str]]:
        """The flows, and the switches whose rules may differ from the flows' `old` routes."""
        unsure = json.loads(self._one("SELECT unsure FROM network"))
        return _flows(self._rows()), frozenset(unsure)

    def set_configuration(self, flows: Iterable[Flow], unsure: Collection[str] = ()) -> None:
        rows = self._difference(flows, None)
        if rows or unsure or json.loads(self._one("SELECT unsure FROM network")):
            self.commit(self._revise(rows, unsure))

    def policy(self) -> PolicyInForce | None:
        if not (text := self._one("SELECT record FROM policy")):
            return None
        tables: dict[str, dict[PolicySlot, PolicyEntry]] = {}
        for switch, row in self._db.execute("SELECT switch, entry FROM policy_entries"):
            entry = msgspec.json.decode(row, type=PolicyEntry)
            tables.setdefault(switch, {})[entry.slot] = entry
        return PolicyInForce(msgspec.json.decode(text, type=PolicyRecord), tables)

    def set_policy(self, number: int, record: PolicyRecord | None) -> None:
        """As an update that changes the policy begins, and as it ends."""
        text = msgspec.json.encode(record).decode() if record else None
        before = [(number, to_text(record.versions[0]))] if record else []
        self.commit([("keep policy", before), ("set policy", [(text,)])])

    def confirm_entries(self, step: Mapping[str, SetPolicy]) -> None:
        put = [(s, to_text(x.slot), to_text(x)) for s, each in step.items() for x in each.put]
        drop = [(s, to_text(x.slot)) for s, each in step.items() for x in each.drop]
        self.commit([("put entry", put), ("drop entry", drop)])

    def policy_before(self, number: int) -> Version | None:
        """None if neither that update nor a later one has changed the policy."""
        text = self._one(
            "SELECT version FROM policy_undo WHERE number >= ? ORDER BY number", number
        )
        return Version(*json.loads(text)) if text else None

    def homes(self) -> tuple[Flow, ...]:
        """The flows that repairs have moved, on the `old` routes where an operator left them."""
        return _flows(dict(self._db.execute("SELECT id, flow FROM homes")))

    @property
    def is_new(self) -> bool:
        """No update has ever been sent."""
        return not self._revision

    def number_of(self, token: str | None) -> int | None:
        number: int | None = self._one("SELECT number FROM updates WHERE token = ?", token)
        return number

    def submit(
        self,
        request: Request,
        operator: str,
        token: str | None = None,
        notes: Mapping[str, Any] | None = None,
    ) -> int:
        number: int = self._one("SELECT coalesce(max(number), 0) + 1 FROM updates")
        target, left_out = request.target, None
        if not request.partial:
            now, force = {flow.id: flow for flow in _flows(self._rows())}, request.force
            flows = [x for x in target.flows if not asks_nothing(x, now.pop(x.id, None), force)]
            target, left_out = replace(target, flows=tuple(flows)), to_text([*now])
        text = msgspec.json.encode(pack_request(replace(request, target=target))).decode()
        row = number, token, target.name, request.strategy, operator, _now(), self._revision
        added = [(*row, request.cause, to_text(notes or {}))]
        self.commit([("submit", added), ("put request", [(number, text, left_out)])])
        return number

    def request(self, number: int) -> Request:
        """That of an update which has not ended."""
        text, left_out, revision = self._db.execute(
            "SELECT request, left_out, submitted_at FROM requests NATURAL JOIN updates"
            " WHERE number = ?",
            (number,),
        ).fetchone()
        request = unpack_request(json.loads(text))
        if left_out is None:
            return request
        flows = overlaid(self._flows_at(revision), request.target.flows, json.loads(left_out))
        return replace(request, target=replace(request.target, flows=flows))

    def planned_flows(self, number: int) -> tuple[Flow, ...] | None:
        """Every flow, as an update was first planned; None if it never started."""
        query = (
            "SELECT flows, left_out, started_at FROM plans NATURAL JOIN updates WHERE number = ?"
        )
        for flows, left_out, revision in self._db.execute(query, (number,)).fetchall():
            return overlaid(self._flows_at(revision), unpack_text(flows), json.loads(left_out))
        return None

    def planned_moves(self, number: int) -> tuple[Flow, ...]:
        """Only those of `planned_flows` that were to change their paths."""
        text = self._one("SELECT flows FROM plans WHERE number = ?", number)
        return tuple(flow for flow in unpack_text(text or "[]") if flow.changes)

    def begin(
        self,
        number: int,
        flows: Sequence[Flow],
        unsure: Iterable[str],
        notes: Mapping[str, Any],
        among: Collection[str] | None = None,
    ) -> None:
        """Record an attempt at an update, before any of it is sent."""
        (update,) = self._updates("WHERE number = ?", number)
        rows = self._difference(flows, among)
        write: list[Step] = [("attempt", [(number, to_text({**update.notes, **notes}))])]
        moving = [(flow.id,) for flow in flows if flow.id in rows and flow.changes]
        write.append(("keep home" if update.cause else "drop home", moving))
        if not update.attempts:
            planned = [flow for flow in flows if flow.id in rows]
            left_out = [name for name, text in rows.items() if text is None]
            write += [
                ("start", [(number, self._revision, len(moving))]),
                ("put plan", [(number, flows_text(planned), to_text(left_out))]),
            ]
        self.commit([*write, *self._revise(rows, unsure)])

    def note(self, number: int, reason: str) -> None:
        self.commit([("note", [(number, reason)])])

    def finish(
        self,
        number: int,
        flows: Sequence[Flow],
        update_ms: float,
        among: Collection[str] | None = None,
    ) -> None:
        rows, query = self._difference(flows, among), "SELECT flow FROM homes WHERE id = ?"
        back = [
            (flow.id,)
            for flow in (flows if self._one("SELECT 1 FROM homes") else ())
            if flow.id in rows
            for home in _flows({flow.id: self._one(query, flow.id)})
            if same_paths(home.old, flow.old)
        ]
        revision = [*self._revise(rows, ()), ("drop home", back)]
        self.commit([*revision, *self._close(number, UpdateState.DONE, update_ms)])

    def end(self, number: int, state: UpdateState, reason: str) -> None:
        self.commit([("note", [(number, reason)]), *self._close(number, state, None)])

    def update(self, number: int) -> Update | None:
        return next(iter(self._updates("WHERE number = ?", number)), None)

    def open_updates(self) -> list[Update]:
        """Those that have not ended, in their turn: a repair goes first."""
        updates = self._updates(f"WHERE {OPEN} ORDER BY number")
        return sorted(updates, key=lambda update: update.cause is None)

    def last_started(self) -> Update | None:
        latest = self._updates("WHERE started_at IS NOT NULL ORDER BY started_at DESC LIMIT 1")
        return next(iter(latest), None)

    def history(self, limit: int) -> list[Update]:
        """The latest updates, oldest first."""
        return self._updates("ORDER BY number DESC LIMIT ?", limit)[::-1]

    @property
    def _revision(self) -> int:
        return int(self._one("SELECT revision FROM network"))

    def _rows(self, among: Collection[str] | None = None) -> dict[str, str]:
        if among is None:
            return dict(self._db.execute("SELECT id, flow FROM flows ORDER BY rowid"))
        query = "SELECT flow FROM flows WHERE id = ?"
        return {name: text for name in among if (text := self._one(query, name))}

    def _flows_at(self, revision: int) -> tuple[Flow, ...]:
        query = "SELECT id, flow FROM undo WHERE revision > ? ORDER BY revision DESC"
        return _flows(self._rows() | dict(self._db.execute(query, (revision,))))

    def _difference(
        self, flows: Iterable[Flow], among: Collection[str] | None
    ) -> dict[str, str | None]:
        return changed(self._rows(among), {flow.id: flow_text(flow) for flow in flows})

    def _revise(self, rows: Mapping[str, str | None], unsure: Iterable[str]) -> Write:
        revision, gone = self._revision + 1, [(name,) for name, text in rows.items() if not text]
        return [
            ("revise", [(revision, to_text(sorted(unsure)))]),
            ("keep flow", [(revision, name) for name in rows]),
            ("put flow", [(name, text) for name, text in rows.items() if text]),
            ("drop flow", gone),
            ("drop home", gone),
        ]

    def _close(self, number: int, state: UpdateState, update_ms: float | None) -> Write:
        write: list[Step] = [
            ("end", [(number, state.value, _now(), update_ms)]),
            ("drop request", [(number,)]),
        ]
        if self.keep_updates is not None:
            # The update that ends now still counts as open, so its client can read the outcome.
            first = min(
                self._one("SELECT max(number) FROM updates") - self.keep_updates + 1,
                self._one(f"SELECT min(number) FROM updates WHERE {OPEN}"),
            )
            if revision := self._one("SELECT submitted_at FROM updates WHERE number = ?", first):
                write.append(("forget undo", [(revision,)]))
            write += [(f"forget {what}", [(first,)]) for what in ("updates", "plans", "policies")]
        return write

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


def _flows(rows: Mapping[str, str | None]) -> tuple[Flow, ...]:
    return unpack_text(f"[{','.join(filter(None, rows.values()))}]")


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
