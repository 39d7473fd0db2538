"""Bringing a database to the present schema."""

import sqlite3

from global_ctl.errors import InputError
from global_ctl.service.storage import schema
from global_ctl.service.storage.differences import changed
from global_ctl.service.storage.records import at_rest, flow_text, flows_text, to_text, unpack_text

_KEPT = (
    "number, token, name, strategy, state, reason, operator, attempts, flows_changed, submitted,"
    " ended, update_ms, notes"
)


def prepare(db: sqlite3.Connection) -> None:
    """Create the tables, or migrate them, in one transaction. Raises `InputError` for a database
    of another program or of a later release."""
    db.execute(schema.PAGE_SIZE)
    with db:
        db.execute("BEGIN EXCLUSIVE")
        if not db.execute("SELECT * FROM sqlite_master").fetchone():
            _create(db)
        if db.execute("PRAGMA application_id").fetchone() != (schema.APPLICATION_ID,):
            raise InputError("not an ezsegway store")
        (version,) = db.execute("PRAGMA user_version").fetchone()
        if version == 1:
            try:
                _from_version_1(db)
            except (ValueError, TypeError) as error:
                raise InputError(f"a record is damaged: {error}") from None
        elif version != schema.SCHEMA_VERSION:
            raise InputError(
                f"schema version {version}, but this release reads 1 to {schema.SCHEMA_VERSION}"
            )
    if version == 1:
        db.execute("VACUUM")


def _create(db: sqlite3.Connection) -> None:
    for statement in schema.TABLES:
        db.execute(statement)


def _from_version_1(db: sqlite3.Connection) -> None:
    """Version 1 held every flow in each update. Each update that started becomes a revision, with
    the update's own number."""
    db.execute("DROP INDEX open_updates")
    for table in ("network", "updates"):
        db.execute(f"ALTER TABLE {table} RENAME TO {table}_1")
    _create(db)
    counter, flows, unsure = db.execute("SELECT counter, flows, unsure FROM network_1").fetchone()
    later = {flow.id: flow_text(flow) for flow in unpack_text(flows)}
    db.executemany(schema.STATEMENTS["put flow"], later.items())
    started = "FROM updates_1 WHERE flows IS NOT NULL"
    (revision,) = db.execute(f"SELECT coalesce(max(number), 0) {started}").fetchone()
    db.execute(
        "UPDATE network SET counter = ?, revision = ?, unsure = ?", (counter, revision, unsure)
    )
    db.execute(
        f"INSERT INTO updates ({_KEPT}, submitted_at, started_at) SELECT {_KEPT},"
        " min(number - 1, ?), CASE WHEN flows IS NOT NULL THEN number - 1 END FROM updates_1",
        (revision,),
    )
    db.execute(
        f"INSERT INTO requests SELECT number, request, NULL FROM updates_1 WHERE {schema.OPEN}"
    )
    for number, flows in db.execute(f"SELECT number, flows {started} ORDER BY number DESC"):
        planned = unpack_text(flows)
        before = {flow.id: flow_text(flow) for flow in at_rest(planned)}
        undo = [(number, name, text) for name, text in changed(later, before).items()]
        db.executemany("INSERT INTO undo VALUES (?, ?, ?)", undo)
        moving = flows_text(flow for flow in planned if flow.old != flow.new)
        db.execute(schema.STATEMENTS["put plan"], (number, moving, to_text([])))
        later = before
    for table in ("network", "updates"):
        db.execute(f"DROP TABLE {table}_1")
