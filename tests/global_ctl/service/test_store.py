import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from ezsegway import InputError
from global_ctl.service.storage.store import Store


def run_sql(path, script):
    with closing(sqlite3.connect(path)) as db:
        db.executescript(script)


def test_a_store_of_version_1_opens(tmp_path):
    """Its controller was killed during the second update."""
    run_sql(tmp_path / "db", (Path(__file__).parent / "samples/store-1.sql").read_text())
    with closing(Store(tmp_path / "db")) as store:
        assert [(x.number, x.state) for x in store.history(9)] == [(1, "done"), (2, "running")]
        (flow,), unsure = store.configuration()
        assert (flow.id, flow.volume, flow.match[0].name) == ("red", 6_000_000, "eth_type")
        assert (flow.old[0].path, flow.new[0].path, unsure) == ((*"abd",), (*"acd",), {*"abc"})
        assert store.request(2).target.flows == (flow,)
        assert store.next_number() > 3


@pytest.mark.parametrize(
    ("script", "message"),
    [("PRAGMA user_version = 2", "schema version 2"), ("PRAGMA application_id = 1", "not an ez")],
)
def test_another_schema_is_refused_and_left_alone(tmp_path, script, message):
    Store(path := tmp_path / "db").close()
    run_sql(path, script)
    before = path.read_bytes()
    with pytest.raises(InputError, match=message):
        Store(path)
    assert path.read_bytes() == before


def test_a_file_that_is_no_database_is_refused(tmp_path):
    (tmp_path / "db").write_text("some notes\n" * 20)
    with pytest.raises(InputError, match="db: file is not a database"):
        Store(tmp_path / "db")
