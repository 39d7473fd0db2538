"""The store's tables, and every statement that changes them.

Each change to `flows` makes a revision, and `undo` keeps the rows that it replaced. So any earlier
configuration can be worked out, and an update needs to hold only its difference from one.
"""

from collections.abc import Sequence

SCHEMA_VERSION = 2
APPLICATION_ID = int.from_bytes(b"ezSg")
PAGE_SIZE = "PRAGMA page_size = 1024"
"""A small update writes a row or two in each table, and each costs a page."""
OPEN = "state IN ('queued', 'running')"

TABLES = f"""
CREATE TABLE network (
    counter INTEGER NOT NULL,   -- the last epoch, or number of an attempt at an update
    revision INTEGER NOT NULL,
    unsure TEXT NOT NULL        -- the switches whose rules may differ from the flows' `old`
);
INSERT INTO network VALUES (0, 0, '[]');
CREATE TABLE flows (
    id TEXT NOT NULL UNIQUE,
    flow TEXT NOT NULL          -- `old` is in force, and `new` differs during an update
);
CREATE TABLE homes (            -- of the flows that repairs have moved
    id TEXT PRIMARY KEY,
    flow TEXT NOT NULL          -- as it was before the first of them
) WITHOUT ROWID;
CREATE TABLE undo (
    revision INTEGER NOT NULL,
    id TEXT NOT NULL,
    flow TEXT,                  -- before that revision, or NULL if there was none
    PRIMARY KEY (revision, id)
) WITHOUT ROWID;
CREATE TABLE updates (
    number INTEGER PRIMARY KEY,
    token TEXT UNIQUE,          -- the client's, so that asking twice queues once
    name TEXT NOT NULL,
    strategy TEXT NOT NULL,
    state TEXT NOT NULL DEFAULT 'queued',
    reason TEXT,
    operator TEXT NOT NULL,
    attempts INTEGER NOT NULL DEFAULT 0,
    flows_changed INTEGER NOT NULL DEFAULT 0,
    submitted TEXT NOT NULL,
    ended TEXT,
    update_ms REAL,
    notes TEXT NOT NULL DEFAULT '{{}}',
    cause TEXT,
    submitted_at INTEGER NOT NULL,  -- the revision then
    started_at INTEGER          -- the revision from which it was first planned
);
CREATE INDEX open_updates ON updates (number) WHERE {OPEN};
CREATE INDEX started_updates ON updates (started_at) WHERE started_at IS NOT NULL;
CREATE TABLE requests (         -- of the updates that have not ended
    number INTEGER PRIMARY KEY,
    request TEXT NOT NULL,
    left_out TEXT               -- unless NULL, it also lists the flows of `submitted_at` but these
);
CREATE TABLE plans (
    number INTEGER PRIMARY KEY,
    flows TEXT NOT NULL,        -- as first planned, where they differ from those of `started_at`
    left_out TEXT NOT NULL      -- the flows of `started_at` that the plan replaced by others
);
CREATE TABLE policy (
    record TEXT                 -- its versions and its load, or NULL if there is none
);
INSERT INTO policy VALUES (NULL);
CREATE TABLE policy_entries (   -- as the switches last confirmed them
    switch TEXT NOT NULL,
    slot TEXT NOT NULL,
    entry TEXT NOT NULL,
    PRIMARY KEY (switch, slot)
) WITHOUT ROWID;
CREATE TABLE policy_undo (      -- of the updates that changed the policy
    number INTEGER PRIMARY KEY,
    version TEXT NOT NULL       -- the last that was wholly in force before it
);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {SCHEMA_VERSION}
""".split(";")

STATEMENTS = {
    "count": "UPDATE network SET counter = ?",
    "revise": "UPDATE network SET revision = ?, unsure = ?",
    "keep flow": "INSERT INTO undo VALUES (?1, ?2, (SELECT flow FROM flows WHERE id = ?2))",
    "put flow": "INSERT INTO flows VALUES (?1, ?2) ON CONFLICT (id) DO UPDATE SET flow = ?2",
    "drop flow": "DELETE FROM flows WHERE id = ?",
    "keep home": "INSERT OR IGNORE INTO homes SELECT id, flow FROM flows WHERE id = ?",
    "drop home": "DELETE FROM homes WHERE id = ?",
    "submit": "INSERT INTO updates (number, token, name, strategy, operator, submitted,"
    " submitted_at, cause, notes) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
    "put request": "INSERT INTO requests VALUES (?, ?, ?)",
    "drop request": "DELETE FROM requests WHERE number = ?",
    "put plan": "INSERT INTO plans VALUES (?, ?, ?)",
    "start": "UPDATE updates SET started_at = ?2, flows_changed = ?3 WHERE number = ?1",
    "attempt": "UPDATE updates SET state = 'running', attempts = attempts + 1, notes = ?2"
    " WHERE number = ?1",
    "note": "UPDATE updates SET reason = ?2 WHERE number = ?1",
    "end": "UPDATE updates SET state = ?2, ended = ?3, update_ms = ?4 WHERE number = ?1",
    "set policy": "UPDATE policy SET record = ?",
    "put entry": "INSERT OR REPLACE INTO policy_entries VALUES (?, ?, ?)",
    "drop entry": "DELETE FROM policy_entries WHERE switch = ? AND slot = ?",
    "keep policy": "INSERT OR IGNORE INTO policy_undo VALUES (?, ?)",
    "forget policies": "DELETE FROM policy_undo WHERE number < ?",
    "forget updates": "DELETE FROM updates WHERE number < ?",
    "forget plans": "DELETE FROM plans WHERE number < ?",
    "forget undo": "DELETE FROM undo WHERE revision <= ?",
}

Step = tuple[str, Sequence[Sequence[str | int | float | None]]]
"""A key of `STATEMENTS`, and the values for each time that it is run."""
Write = Sequence[Step]
"""One transaction, in JSON's types. Equal stores stay equal when they commit the same writes."""
