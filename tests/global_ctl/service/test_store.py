import json
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from random import Random

import pytest

from ezsegway import InputError
from global_ctl.service.storage.records import Request, UpdateState, at_rest
from global_ctl.service.storage.store import Store
from protocol.rules import Field
from tests.support import scenario

SAMPLES = Path(__file__).parent / "samples"


def run_sql(path, script):
    with closing(sqlite3.connect(path)) as db:
        db.executescript(script)


def test_a_store_of_version_1_opens(tmp_path):
    """Its controller was killed during the second update."""
    run_sql(tmp_path / "db", (SAMPLES / "store-1.sql").read_text())
    with closing(Store(tmp_path / "db")) as store:
        assert [(x.number, x.state) for x in store.history(9)] == [(1, "done"), (2, "running")]
        (flow,), unsure = store.configuration()
        assert (flow.id, flow.volume, flow.match[0].name) == ("red", 6_000_000, "eth_type")
        assert (flow.old[0].path, flow.new[0].path, unsure) == ((*"abd",), (*"acd",), {*"abc"})
        assert store.request(2).target.flows == (flow,)
        assert store.next_number() > 3


@pytest.mark.parametrize(
    ("script", "message"),
    [("PRAGMA user_version = 3", "schema version 3"), ("PRAGMA application_id = 1", "not an ez")],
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


def paths(flows):
    return {x.id: sorted("".join(route.path) for route in x.old) for x in flows if x.old}


def test_version_1_keeps_its_history_its_queue_and_what_was_before_each_update(tmp_path):
    run_sql(tmp_path / "db", (SAMPLES / "store-1-history.sql").read_text())
    green = ["abd", "acd"]
    for _ in ("migrating", "migrated"):
        with closing(Store(tmp_path / "db")) as store:
            states = [x.state for x in store.history(9)]
            assert states == ["done", "done", "refused", "done", "done", "queued"]
            assert store.update(3).reason.startswith("stale: flow red")
            assert [paths(store.planned_flows(n)) for n in (1, 2, 4, 5)] == [
                {},
                {"red": ["abd"], "blue": ["acd"]},
                {"red": ["aed"], "blue": ["acd"]},
                {"red": ["aed"], "green": green},
            ]
            assert paths(store.configuration()[0]) == {"red": ["abd"], "green": green}
            assert (store.planned_flows(3), store.last_started().number) == (None, 5)
            assert (store.number_of("t6"), len(store.request(6).target.flows)) == (6, 2)


def test_a_migration_that_fails_changes_nothing(tmp_path):
    damage = "UPDATE updates SET flows = '[[1]]' WHERE number = 1"
    run_sql(path := tmp_path / "db", (SAMPLES / "store-1-history.sql").read_text() + damage)
    before = path.read_bytes()
    with pytest.raises(InputError, match="db: a record is damaged"):
        Store(path)
    assert path.read_bytes() == before


def random_updates(store, count, seed=0):
    """Makes them, and yields each one's number and the flows from which it started."""
    random, ways, now = Random(seed), ["", "abd", "acd", "aed"], dict.fromkeys("uvwxyz", "")
    wide = (Field("ipv6_dst", 2**127 + 1, 2**128 - 1),)
    for _ in range(count):
        new = now | {name: random.choice(ways[1:]) for name in random.sample([*now], 2)}
        new |= {random.choice([*now]): ""}
        target = scenario(*((x, 1, now[x], new[x]) for x in now if now[x] or new[x]))
        target = replace(target, flows=tuple(replace(x, match=wide) for x in target.flows))
        number = store.submit(Request(target), "ann")
        assert set(store.request(number).target.flows) == set(target.flows)
        if random.random() < 0.2:
            store.end(number, UpdateState.REFUSED, "no")
            continue
        store.begin(number, target.flows, "ab", {})
        store.finish(number, at_rest(replace(x, old=x.new) for x in target.flows), 1.0)
        now = new
        yield number, set(target.flows)


@pytest.mark.parametrize("keep", [None, 1, 7])
def test_each_update_that_is_kept_can_be_recalled_from_differences(keep):
    with closing(Store(":memory:", keep)) as store:
        made = dict(random_updates(store, 60))
        kept = [update.number for update in store.history(99)]
        assert kept == [*range(1, 61)][-(keep or 60) :]
        for number, flows in made.items():
            planned = store.planned_flows(number)
            assert set(planned) == flows if number in kept else planned is None


def test_retention_bounds_the_size():
    def growth(keep):
        with closing(Store(":memory:", keep)) as store:
            sizes = [len(store.dump()) for _ in random_updates(store, 150)]
        return sizes[-1] / sizes[30]

    assert growth(5) < 1.2 < 2 < growth(None)


def test_a_dump_and_the_writes_since_make_an_equal_store(tmp_path):
    class Logged(Store):
        def commit(self, write):
            super().commit(write)
            writes.append(json.dumps(write))

    def content(store):
        with closing(sqlite3.connect(":memory:")) as db:
            db.deserialize(store.dump())
            return list(db.iterdump())

    writes = []
    with closing(Logged(tmp_path / "a", 4)) as one, closing(Store(tmp_path / "b")) as other:
        updates = random_updates(one, 20)
        next(updates)
        other.restore(one.dump())
        writes.clear()
        assert list(updates)
        assert content(one) != content(other)
        for write in writes:
            other.commit(json.loads(write))
        assert content(one) == content(other)
        for bad in (b"", b"notes" * 99, one.dump()[:3000]):
            with pytest.raises(InputError):
                other.restore(bad)
        assert content(one) == content(other)
