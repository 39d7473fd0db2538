import pytest

import ezsegway
from global_ctl.model import MBPS
from global_ctl.strategies.spare_paths.analysis import Analysis
from global_ctl.strategies.spare_paths.migration import Migration
from global_ctl.strategies.spare_paths.rdg import Dependencies, deadlocks
from tests.global_ctl.strategies.tight import tight_scenario
from tests.support import CASES, ROOT, case, scenario


def figure(number):
    return ezsegway.load_scenario(ROOT / f"examples/papers/spare-paths-figure-{number}.json")


def run(made, split=True, **settings):
    options = ezsegway.Options(split=split, settings={k: str(v) for k, v in settings.items()})
    return ezsegway.simulate(made, "spare-paths", options=options)


def migration(made):
    return Migration(made, ezsegway.Options())


def spelt(collections):
    return {" ".join(f"f{k + 1}:" + "".join(path) for k, path in x) for x in collections}


def test_figure_1_has_one_deadlock_with_the_papers_two_collections():
    state = migration(figure(1))
    (found,) = Analysis(state, hops=4, size=1).feasibility().collections.values()
    assert spelt(found) >= {"f1:v1v4v6v5v3", "f2:v2v5v3"}
    for k, path, gbps in ((0, "v1 v4 v6 v5 v3", 3), (1, "v2 v5 v3", 2)):
        taken = state.detour_load(k, tuple(path.split()))
        left = {arc: state.free[arc] - bps for arc, bps in taken.items()}
        assert state.spare_used(left) == gbps * 1000 * MBPS


@pytest.mark.parametrize(("made", "spare"), [(figure(1), 2000), (case("spare-path"), 20)])
def test_figure_1_moves_f2_over_v2_v5_v3(made, spare):
    result = run(made)
    assert result.status == "done"
    assert result.plan.notes == {
        "deadlocks": 1,
        "feasible": True,
        "spare_paths": {"f2": ["v2", "v5", "v3"]},
        "spare_mbps": spare,
    }
    turns = [x.rule.hops[0].to for x in result.trace if (x.switch, x.rule.flow) == ("v2", "f2")]
    assert turns == ["v4", "v5", "v3"]


def test_figure_3_has_two_graphs_and_only_one_deadlocks():
    state = migration(figure(3))
    dependencies = Dependencies(state.needs, state.free)
    sets = [list(dependencies.minimal_sets(k)) for k in range(3)]
    assert sets == [[{2}], [set()], [{1}, {0}]]
    assert deadlocks(dependencies.first_graph()) == []
    (deadlock,) = deadlocks({0: sets[0][0], 1: sets[1][0], 2: sets[2][1]})
    assert deadlock.flows == {0, 2}
    found = Analysis(state, hops=3, size=2).collections(deadlock)
    assert spelt(found) == {"f1:v1v2v5", "f3:v3v1v2v5"}
    result = run(figure(3))
    assert (result.status, result.plan.notes["spare_paths"]) == ("done", {})


def test_another_graph_is_tried_when_a_deadlock_cannot_be_broken():
    """Either of the two on a-b-z would make room, but only the second can step aside."""
    made = scenario(
        ("pinned", 10, "abz", "adz"),
        ("nimble", 10, "ebz", "edz"),
        ("first", 10, "gdz", "gbz"),
        ("second", 10, "hdz", "hbz"),
        spare=["eyz"],
        bz=20,
        dz=20,
    )
    state = migration(made)
    analysis = Analysis(state, hops=2, size=1)
    first = deadlocks(Dependencies(state.needs, state.free).first_graph())
    assert not all(map(analysis.collections, first))
    assert analysis.feasibility().unbroken == []
    assert run(made, hops=2).plan.notes["spare_paths"] == {"nimble": ["e", "y", "z"]}


def test_one_path_that_breaks_two_deadlocks_beats_two_shorter_ones():
    made = scenario(
        ("long", 10, "abmcz", "admez"),
        ("left", 10, "adm", "abm"),
        ("right", 10, "mez", "mcz"),
        spare=["apm", "mqz", "aghz"],
    )
    notes = run(made).plan.notes
    assert (notes["deadlocks"], notes["spare_paths"]) == (2, {"long": list("aghz")})


@pytest.mark.parametrize(("hops", "status"), [(1, "refused"), (2, "done")])
def test_no_spare_path_is_longer_than_h(hops, status):
    assert run(figure(1), hops=hops).status == status


@pytest.mark.parametrize(("collection", "status"), [(0, "refused"), (1, "done")])
def test_no_collection_is_larger_than_c(collection, status):
    assert run(figure(1), collection=collection).status == status


def test_two_small_flows_step_aside_for_a_big_one():
    made = scenario(
        ("big", 10, "abz", "acz"),
        ("one", 5, "acz", "abz"),
        ("two", 5, "acz", "abz"),
        spare=["adz", "aez"],
        ad=5,
        ae=5,
    )
    result = run(made, split=False)
    assert (result.status, result.plan.notes["spare_paths"].keys()) == ("done", {"one", "two"})


def test_a_spare_path_passes_the_waypoints():
    made = scenario(
        ("f", 10, "awbz", "awcz", {"waypoints": ["w"]}),
        ("g", 10, "awcz", "awbz", {"waypoints": ["w"]}),
        spare=["az", "wdez"],
        aw=20,
    )
    result = run(made)
    assert result.status == "done"
    assert list(result.plan.notes["spare_paths"].values()) == [list("awdez")]


def test_rate_limiting_is_off_unless_asked_for_and_then_a_last_resort():
    refused = run(case("no-safe-order"))
    assert (refused.status, "rate-limit=true" in refused.reason) == ("refused", True)
    for name in ("spare-path", "splittable-deadlock"):
        assert "traffic_lost_mbit" not in run(case(name), rate_limit=True).to_dict()


def test_the_traffic_lost_is_what_the_trace_shows(cli):
    result = run(case("no-safe-order"), rate_limit=True)
    assert (result.status, result.plan.notes["paused_mbps"]) == ("done", {"f1": 10})
    _, stop, resume = (x for x in result.trace if (x.switch, x.rule.flow) == ("v1", "f1"))
    assert (bool(stop.rule.hops), bool(resume.rule.hops)) == (False, True)
    lost = 10 * (resume.t_ms - stop.t_ms) / 1000
    assert result.to_dict()["traffic_lost_mbit"] == pytest.approx(lost)
    flags = "--strategy", "spare-paths", "--set", "rate-limit=true"
    assert f"{lost:g} Mbit" in cli("simulate", CASES / "no-safe-order.json", *flags).out


def test_rate_limiting_always_finishes_and_never_congests(full):
    paused = 0
    for seed in range(1000 if full else 40):
        result = run(tight_scenario(seed), split=False, rate_limit=True, collection=0)
        assert result.status == "done", seed
        paused += "paused_mbps" in result.plan.notes
    assert paused


def test_rate_limiting_does_not_excuse_an_overloaded_target():
    assert run(case("target-overloaded"), rate_limit=True).status == "refused"


def test_a_timeout_is_noted_and_still_safe():
    options = ezsegway.Options(time_limit_s=1e-9)
    result = ezsegway.simulate(case("spare-path"), "spare-paths", options=options)
    assert (result.status, "time limit" in result.plan.notes["search"]) == ("done", True)
