import json
import multiprocessing
import os
from concurrent.futures import ThreadPoolExecutor

import pytest

import ezsegway
from ezsegway.benchmark import running
from ezsegway.benchmark.workers import workers
from tests.support import CASES, case, scenario

CONDITIONS = ezsegway.Conditions(jitter_ms=3, loss=0.1, stragglers=0.2)


def study(executor=None):
    """Without the planning times, which are measured."""
    updates = ezsegway.generate("b4", ezsegway.Workload(count=4, flows=30, headroom=0.05))
    found = ezsegway.bench(updates, conditions=CONDITIONS, executor=executor)
    return [row | {"plan_ms": 0} for row in found.rows()]


def test_a_dask_cluster_gives_the_serial_results(tmp_path):
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            local_directory=tmp_path,
        ) as cluster,
        Client(cluster) as client,
    ):
        assert study(client.get_executor()) == study()
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) == 4


def test_jobs_give_the_serial_results(cli):
    def runs(*flags):
        outcome = cli("bench", CASES, "--json", "--jitter", 3, *flags)
        return outcome.code, [row | {"plan_ms": 0} for row in json.loads(outcome.out)["runs"]]

    assert runs("--jobs", 2) == runs()
    assert cli("bench", CASES, "--jobs", -1).code == 2


def test_an_executor_is_handed_only_so_many_updates_at_once(monkeypatch):
    monkeypatch.setattr(running, "_MOST_PENDING", 2)
    made, ahead = [], []

    def updates():
        for _ in range(6):
            made.append(case("order-matters"))
            yield made[-1]

    with ThreadPoolExecutor(1) as pool:
        ezsegway.bench(
            updates(), executor=pool, progress=lambda: ahead.append(len(made) - len(ahead))
        )
    assert len(ahead) == 6 and max(ahead) <= 2


def test_a_killed_worker_is_a_clear_error_and_leaves_no_other():
    before = set(multiprocessing.active_children())
    with pytest.raises(ezsegway.InputError, match="worker was killed"), workers(2, 2) as pool:
        pool.submit(os._exit, 1).result()
    assert set(multiprocessing.active_children()) <= before


@pytest.mark.parametrize(("capacity", "scarce"), [(20, False), (10, True)])
def test_the_capacity_floor_is_what_a_scarce_link_forces(capacity, scarce):
    # "out" frees s->t once GoodToMove has come from z; only then can "in" turn, at a.
    flows = [("out", 10, "st", "szt"), ("in", 10, "axt", "ast")]
    made = scenario(*flows, delay=lambda a, b: 3 if a + b == "sz" else 1, st=capacity)
    found = ezsegway.bench([made], "segway")
    (row,) = found.rows()
    assert (row["capacity_floor_ms"] > row["floor_ms"]) == scarce
    assert row["capacity_floor_ms"] == row["update_ms"]
    assert found.to_dict()["summaries"][0]["over_capacity_floor"] == 1
