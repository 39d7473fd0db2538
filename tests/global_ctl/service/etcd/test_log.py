"""The election and the replicated store, on a real member with tight limits."""

from base64 import b64decode
from contextlib import closing, contextmanager
from pathlib import Path
from random import Random

import pytest

from global_ctl.errors import InputError
from global_ctl.service.etcd.election import Election
from global_ctl.service.etcd.gateway import EtcdError, Gateway, under, wrap
from global_ctl.service.etcd.log import EtcdLog
from global_ctl.service.etcd.settings import EtcdOptions
from global_ctl.service.storage import replicated
from global_ctl.service.storage.replicated import DeposedError, Entry, ReplicatedStore
from tests.etcd import Cluster, needs_etcd
from tests.ezsegway.service.processes import eventually
from tests.support import scenario

pytestmark = [pytest.mark.lab, needs_etcd]

LARGE = Random(0).randbytes(2_000_000)


@pytest.fixture(scope="module")
def etcd(tmp_path_factory):
    limits = ["--max-request-bytes=50000", "--max-txn-ops=3"]
    with Cluster(tmp_path_factory.mktemp("etcd"), flags=limits) as cluster:
        yield cluster


@pytest.fixture
def prefix(request):
    return b"/" + request.node.name.encode()


@pytest.fixture
def elected(etcd, prefix):
    @contextmanager
    def elect():
        # The first URL has no member.
        gateway = Gateway(["http://127.0.0.1:1", *etcd.urls()], EtcdOptions(), Path())
        with closing(gateway), Election(gateway, prefix, "test", 60, bool) as election:
            leadership = eventually(lambda: election.leadership)
            yield EtcdLog(leadership, prefix, leadership.take_term(prefix))

    return elect


def keys(etcd, folder):
    found = etcd.call("kv/range", **under(folder), keys_only=True)
    return [b64decode(pair["key"]) for pair in found.get("kvs", ())]


def test_an_entry_beyond_etcds_limits_comes_back_whole_and_a_snapshot_frees_it(
    etcd, prefix, elected
):
    entries = [Entry(True, b"first"), Entry(False, LARGE), Entry(False, b"")]
    with elected() as log:
        for entry in entries:
            log.append(entry)
    with elected() as log:
        assert log.read() == entries
        log.append(Entry(True, b"second"))
        assert log.read() == [Entry(True, b"second")]
    assert (len(keys(etcd, prefix + b"/log")), keys(etcd, prefix + b"/parts")) == (1, [])


def test_an_entry_that_was_cut_short_does_not_exist(elected, monkeypatch):
    with elected() as log:
        log.append(Entry(True, b"first"))
        real, calls = Gateway.call, iter(range(20))

        def cut_short(*args, **keys):
            if "request_put" in str(args[2].get("success"))[:20] and next(calls, None) is None:
                raise DeposedError
            return real(*args, **keys)

        with monkeypatch.context() as patch, pytest.raises(DeposedError):
            patch.setattr(Gateway, "call", cut_short)
            log.append(Entry(False, LARGE))
    with elected() as log:
        assert log.read() == [Entry(True, b"first")]
        log.append(other := Entry(False, LARGE[:-100_000:-1]))
        assert log.read()[1:] == [other]


def test_a_deposed_leader_writes_nothing_though_its_own_clock_says_it_leads(etcd, prefix, elected):
    with elected() as old:
        old.append(Entry(True, b"first"))
        (key,) = keys(etcd, prefix + b"/election")
        etcd.call("kv/deleterange", key=wrap(key))
        with pytest.raises(DeposedError, match="etcd no longer has it"):
            old.append(Entry(False, b"late"))
    with elected() as new:
        assert new.read() == [Entry(True, b"first")]


def test_a_store_is_the_same_for_the_next_leader_across_snapshots(elected, monkeypatch):
    monkeypatch.setattr(replicated, "MOST_ENTRIES", 7)
    with elected() as log, closing(ReplicatedStore(log)) as store:
        for volume in range(1, 20):
            store.set_configuration(scenario((f"é{volume % 3}", volume, "ab", "ab")).flows)
        before = store.configuration(), store.next_number()
    with elected() as log, closing(ReplicatedStore(log)) as store:
        assert (store.configuration(), store.next_number() - 1) == before
        assert 1 < len(log.read()) <= 8


def test_a_gap_in_the_log_is_named(etcd, prefix, elected):
    with elected() as log:
        for snapshot in (True, False, False):
            log.append(Entry(snapshot, b"[]"))
        etcd.call("kv/deleterange", key=wrap(keys(etcd, prefix + b"/log")[1]))
        with pytest.raises(InputError, match="an entry is missing"):
            log.read()


def test_each_member_that_does_not_answer_is_named():
    with closing(Gateway(["http://127.0.0.1:1"], EtcdOptions(), Path())) as gateway:
        cause = r"no quorum within reach \(http://127.0.0.1:1: Connection refused\)"
        with pytest.raises(EtcdError, match=cause):
            gateway.call("kv/range", under(b"/"))
