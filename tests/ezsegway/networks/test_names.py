import pytest

import ezsegway
from ezsegway.networks import load_network
from ezsegway.networks.readers import hub
from ezsegway.workloads.generator import generate
from ezsegway.workloads.workload import Workload


@pytest.mark.timeout(1800)
@pytest.mark.parametrize(("group", "count"), [("topozoo", 203), ("sndlib", 26)])
def test_every_network_loads_and_an_update_on_it_is_safe(group, count, full):
    names = [name for name in hub.names() if name.startswith(group)]
    assert len(names) == count
    moved = 0
    for number, name in enumerate(names):
        topology = load_network(name)
        assert topology.network.links and bool(topology.demands) == (group == "sndlib")
        if full or number % 12 == 0:
            (update,) = generate(topology, Workload(flows=None if full else 60))
            result = ezsegway.simulate(update)
            assert (name, result.status, result.violations) == (name, "done", ())
            moved += any(flow.changes for flow in update.flows)
    assert moved


def test_sndlib_keeps_its_real_demands():
    polska = load_network("Polska")
    assert (len(polska.network.switches), len(polska.demands)) == (12, 66)
    assert sum(demand.volume for demand in polska.demands) == 9943 * 10**6
    assert polska.network.delay["Gdansk", "Warsaw"] == 1.37


def test_a_drawing_gives_no_delays():
    assert set(load_network("sndlib/atlanta").network.delay.values()) == {1}


@pytest.mark.parametrize(
    ("name", "switches"),
    [("B4", 12), ("fat-tree:4", 20), ("Abilene", 11), ("abilene", 12), ("TOPOZOO/abilene", 11)],
)
def test_a_name_finds_its_network(name, switches):
    assert len(load_network(name).network.switches) == switches


def test_a_file_goes_before_a_name_and_a_folder_after(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "polska").write_text("a,b\nx,y")
    (tmp_path / "b4").mkdir()
    assert [len(load_network(x).network.switches) for x in ("polska", "b4")] == [2, 12]


def test_an_unknown_name_gets_a_suggestion():
    with pytest.raises(ezsegway.InputError, match='did you mean "sndlib/germany50"'):
        load_network("sndlib/germany5")
