from itertools import pairwise

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ezsegway
from ezsegway import InputError
from ezsegway.networks import Demand, Topology
from ezsegway.workloads.generator import generate, update_names
from ezsegway.workloads.networks import b4
from ezsegway.workloads.workload import ENGINEERED_KINDS, Workload
from global_ctl.model import MBPS, Link, Network, loads

PAPER_KINDS = ("gravity", "failure")


def updates(network, **keys):
    return list(generate(network, Workload(**keys)))


def network_of(links, capacity=10 * MBPS):
    return Network(tuple(Link(a, b, capacity, 1) for a, b in links.split()))


def graph_of(network):
    return nx.Graph((x.a, x.b, {"weight": x.delay_ms}) for x in network.links)


def paths(scenario, end):
    return {flow.id: routes[0].path for flow in scenario.flows if (routes := getattr(flow, end))}


def fullness(scenario, end):
    load = loads(route for flow in scenario.flows for route in getattr(flow, end))
    return {arc: bps / scenario.network.capacity[arc] for arc, bps in load.items()}


def test_one_seed_gives_one_series():
    assert updates("b4", count=3)[:2] == updates("b4", count=2)
    assert len({updates("b4", seed=seed)[0].flows for seed in (-1, 0, 1)}) == 3


def test_each_update_of_a_series_starts_where_the_last_ended():
    series = updates("internet2", count=4, load=2)
    assert [x.name for x in series] == [f"internet2-00{n}" for n in (1, 2, 3, 4)]
    for earlier, later in pairwise(series):
        assert paths(earlier, "new") == paths(later, "old") != paths(later, "new")
        assert 0.98 < max(fullness(later, "new").values()) <= 1


@pytest.mark.parametrize("stretch", [1, 1.5])
def test_three_equal_flows_join_switches_that_are_not_neighbours(stretch):
    (scenario,) = updates("b4", flows=90, headroom=0, stretch=stretch)
    graph, volumes, stretches = graph_of(scenario.network), {}, []
    for flow in scenario.flows:
        path = flow.new[0].path
        volumes.setdefault((path[0], path[-1]), []).append(flow.volume)
        shortest = nx.dijkstra_path_length(graph, path[0], path[-1])
        stretches.append(nx.path_weight(graph, path, "weight") / shortest)
    assert [x for x in volumes.values() if x != x[:1] * 3] == []
    assert len(volumes) == 30 and not any(graph.has_edge(*pair) for pair in volumes)
    assert stretch - 0.1 < max(stretches) < stretch + 1e-6


def test_volumes_follow_the_gravity_model():
    (scenario,) = updates(network_of("ha hb hc hd", 10**12), flows=36, headroom=0)
    volume = {x.new[0].path[0] + x.new[0].path[-1]: x.volume for x in scenario.flows}
    assert volume["ac"] / volume["ad"] == pytest.approx(volume["bc"] / volume["bd"])
    assert len(set(volume.values())) == 12


@pytest.mark.parametrize("kind", PAPER_KINDS)
def test_headroom_keeps_every_flow_and_sizes_each_link(kind):
    (scenario,) = updates("b4", kind=kind, flows=1000, headroom=0.05)
    assert len(paths(scenario, "old")) == len(paths(scenario, "new")) == 1000
    ends = [fullness(scenario, end) for end in ("old", "new")]
    for x in scenario.network.links:
        fullest = max(end.get(arc, 0) for end in ends for arc in ((x.a, x.b), (x.b, x.a)))
        assert fullest == pytest.approx(1 / 1.05)


@pytest.mark.parametrize("share", [0.1, 0.25, 0.75])
def test_failures_put_a_share_of_the_flows_on_the_shortest_paths_left(share):
    for scenario in updates("internet2", kind="failure", count=3, flows=300, rerouted=share):
        old, new = paths(scenario, "old"), paths(scenario, "new")
        moved = [name for name in old if old[name] != new[name]]
        assert len(moved) / len(old) == pytest.approx(share, abs=0.06)
        left = nx.Graph(arc for path in new.values() for arc in pairwise(path))
        left = graph_of(scenario.network).edge_subgraph(left.edges)
        for name in moved:
            assert not nx.is_path(left, old[name])
            shortest = nx.dijkstra_path_length(left, new[name][0], new[name][-1])
            assert nx.path_weight(left, new[name], "weight") == pytest.approx(shortest)


def test_a_failure_in_a_tree_withdraws_the_flows_cut_off():
    (scenario,) = updates(network_of("ab bc cd ce"), kind="failure", flows=30)
    assert {flow.new for flow in scenario.flows if flow.changes} == {()}


def test_fat_tree_traffic_runs_between_edge_switches_and_spreads_over_the_core():
    (scenario,) = updates("fat-tree:4", stretch=1)
    used = paths(scenario, "new").values()
    assert {end[:4] for path in used for end in (path[0], path[-1])} == {"edge"}
    assert len({path[2] for path in used if len(path) == 5}) == 4


def test_given_demands_keep_their_volumes_unless_a_load_is_asked_for():
    demands = Demand("a", "c", 3 * MBPS), Demand("a", "c", 3 * MBPS), Demand("a", "x", MBPS)
    topology = Topology("line", network_of("ab bc xy"), demands)
    assert [flow.volume for flow in updates(topology)[0].flows] == [2 * MBPS] * 3
    assert [flow.volume for flow in updates(topology, load=0.3)[0].flows] == [MBPS] * 3
    assert [flow.volume for flow in updates(topology, flows=2)[0].flows] == [3 * MBPS] * 2


@st.composite
def networks(draw):
    ends = st.frozensets(st.sampled_from("abcdefg"), min_size=2, max_size=2)
    links = [
        Link(*sorted(pair), draw(st.sampled_from([MBPS, 40 * MBPS])), draw(st.integers(0, 9)))
        for pair in draw(st.lists(ends, min_size=1, max_size=12, unique=True))
    ]
    return Network((*links, *draw(st.sampled_from([(), (Link("a", "z", 0, 1),)]))))


@settings(max_examples=50)
@given(networks(), st.sampled_from(PAPER_KINDS), st.sampled_from([None, 0]), st.integers(30, 60))
def test_any_network_gives_valid_updates_that_fit_at_both_ends(network, kind, headroom, flows):
    for scenario in updates(network, kind=kind, headroom=headroom, flows=flows, count=2):
        assert ezsegway.scenario_from_dict(ezsegway.scenario_to_dict(scenario)) == scenario
        assert all(x <= 1 for end in ("old", "new") for x in fullness(scenario, end).values())


@pytest.mark.parametrize("kind", PAPER_KINDS)
@pytest.mark.parametrize("flows", [1, 2, 100])
def test_by_default_the_first_update_has_every_flow_and_a_full_link(kind, flows):
    (scenario,) = updates("b4", kind=kind, flows=flows)
    assert len(paths(scenario, "old")) == flows
    assert max(x for end in ("old", "new") for x in fullness(scenario, end).values()) > 0.999


@settings(max_examples=30)
@given(networks(), st.sampled_from(ENGINEERED_KINDS), st.sampled_from([0.5, 1]))
def test_traffic_engineering_keeps_to_its_peak_on_any_network(network, kind, peak):
    (scenario,) = updates(network, kind=kind, load=peak)
    assert ezsegway.scenario_from_dict(ezsegway.scenario_to_dict(scenario)) == scenario
    ends = ["new"] if kind == "drift" else ["old", "new"]
    fullest = max(x for end in ends for x in fullness(scenario, end).values())
    assert 0.2 * peak < fullest < peak + 1e-4


@pytest.mark.parametrize("kind", ENGINEERED_KINDS)
def test_traffic_engineering_fills_links_spreads_flows_and_can_be_carried_out(kind):
    made = updates("internet2", kind=kind, load=1, flows=60, count=3)
    assert made == updates("internet2", kind=kind, load=1, flows=60, count=3)
    flows = [flow for scenario in made for flow in scenario.flows]
    assert any(len(flow.new) > 1 for flow in flows)
    assert any(not flow.old for flow in flows) == (kind != "drift")
    assert max(fullness(made[0], "new").values()) == pytest.approx(1)
    assert {ezsegway.simulate(scenario).status for scenario in made} == {"done"}


@pytest.mark.parametrize(
    "network, keys, cause",
    [
        (network_of("ab", 0), {}, "any capacity"),
        (b4(), {"flows": 1, "load": 2}, "no flow fits"),
        (Topology("t", network_of("ab cd"), (Demand("a", "c", 1),)), {}, "no demand"),
        (b4(), {"kind": "quake"}, "unknown kind"),
        (b4(), {"kind": "fill", "load": 1.1}, "at most 1"),
        (b4(), {"kind": "drift", "headroom": 0}, "not a headroom"),
        (network_of("ab", 0), {"kind": "resize"}, "any capacity"),
        (b4(), {"count": 0}, "count must be"),
        (b4(), {"stretch": 0.5}, "stretch must be"),
        (b4(), {"headroom": float("nan")}, "headroom must be"),
        (b4(), {"rerouted": 25}, "rerouted must be"),
    ],
)
def test_what_cannot_be_generated_says_why(network, keys, cause):
    with pytest.raises(InputError, match=cause):
        updates(network, **keys)


def test_names_sort_in_order():
    names = update_names("x", 1000)
    assert names == sorted(names)
