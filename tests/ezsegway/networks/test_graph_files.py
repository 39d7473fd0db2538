import json

import networkx as nx
import pytest

from ezsegway import InputError
from ezsegway.networks import load_network
from tests.ezsegway.networks.support import said, table
from tests.support import CASES, ROOT, SHARED, case, needs_shared

EXAMPLES = ROOT / "examples" / "networks"


@pytest.mark.parametrize("suffix", [".gml", ".graphml", ".json"])
def test_each_kind_of_graph_file_gives_the_same_network_with_or_without_its_suffix(
    tmp_path, suffix
):
    (tmp_path / "ring").write_bytes((EXAMPLES / f"ring{suffix}").read_bytes())
    for topology in map(load_network, (EXAMPLES / f"ring{suffix}", tmp_path / "ring")):
        assert table(topology) == {
            "Dublin-London": (10_000, pytest.approx(463 / 200, rel=0.01)),
            "Köln-London": (20_000, pytest.approx(498 / 200, rel=0.01)),
            "Köln-Paris": (10_000, pytest.approx(403 / 200, rel=0.01)),
            "Dublin-Paris": (2_500, pytest.approx(781 / 200, rel=0.01)),
        }
        assert topology.network.positions["Köln"] == (6.96, 50.94)
        assert "parallel links are one link" in said(topology)


def test_what_networkx_writes_reads_as_the_graph_itself(tmp_path):
    graph = nx.Graph()
    graph.add_edge("São Paulo", "A&B", capacity=1e-5, delay=2)
    graph.add_edge("A&B", 3, bw=100, delay="500us")
    nx.write_gml(graph, tmp_path / "g.gml")
    nx.write_graphml(graph, tmp_path / "g.graphml")
    for key in ("edges", "links"):
        (tmp_path / f"{key}.json").write_text(json.dumps(nx.node_link_data(graph, edges=key)))
    for source in (graph, *tmp_path.iterdir()):
        assert table(load_network(source)) == {"A&B-São Paulo": (1e-5, 2), "3-A&B": (100, 0.5)}


def test_an_untidy_graph_loads_and_says_what_was_assumed(tmp_path):
    (tmp_path / "zoo.gml").write_text("""Creator "a tool" graph [ # as the Topology Zoo has them
        node [ id 0 label "Hub" Longitude 0 Latitude 0 ]
        node [ id 1 label "Hub" Longitude 9 Latitude 0 ]
        node [ id 2 label "Cloud" ] node [ id 3 label "Alone" ] node [ id 4 ] node [ id 5 ]
        edge [ source 0 target 1 LinkSpeed "1" LinkSpeedUnits "G" LinkSpeedRaw 1e+09 ]
        edge [ source 1 target 0 LinkSpeedRaw 2500000000.0 ] edge [ source 2 target 2 ]
        edge [ source 1 target 2 capacty 5 ] edge [ source 4 target 5 latency 1 ] ]""")
    topology = load_network(tmp_path / "zoo.gml")
    assert table(topology) == {
        "Hub#0-Hub#1": (3500, 5.004),
        "Cloud-Hub#1": (1000, 5.004),
        "4-5": (1000, 1),
    }
    for words in (
        "share a label have their ids added: Hub#0, Hub#1",
        "to itself are left out: Cloud",
        "capacty (did you mean capacity?)",
        "5.004 ms for 1 link with no delay",
        "1,000 Mbps for 2 links with no capacity",
        "no link are left out: Alone",
        "2 unconnected parts",
    ):
        assert words in said(topology)
    given = load_network(tmp_path / "zoo.gml", capacity_mbps=7, delay_ms=8)
    assert (table(given)["Cloud-Hub#1"], table(given)["Hub#0-Hub#1"]) == ((7, 8), (3500, 5.004))


def test_the_worse_of_a_links_two_directions_holds():
    graph = nx.DiGraph([(1, 2, {"capacity": 10, "delay": 1}), (2, 1, {"capacity": 4, "delay": 3})])
    assert table(load_network(graph)) == {"1-2": (4, 3)}


def test_a_drawings_coordinates_are_not_taken_for_places():
    graph = nx.grid_2d_graph(1, 2)
    nx.set_node_attributes(graph, {(0, 0): (10, 10), (0, 1): (400, 300)}, "pos")
    topology = load_network(graph)
    assert (table(topology), topology.network.positions) == ({"(0, 0)-(0, 1)": (1000, 1)}, {})


def test_a_scenario_or_its_bare_network_is_a_source(tmp_path):
    whole = load_network(CASES / "waypoint.json")
    assert whole.network == case("waypoint").network
    assert [(x.source, x.target, x.volume) for x in whole.demands] == [("in", "out", 5_000_000)]
    bare = json.loads((CASES / "waypoint.json").read_bytes())["network"]
    (tmp_path / "bare.json").write_text(json.dumps(bare))
    assert load_network(tmp_path / "bare.json").network == whole.network


def test_a_rocketfuel_map_has_delays_from_one_file_and_capacities_from_the_other(tmp_path):
    (tmp_path / "latencies.intra").write_text("A,+X1 B2 3\nB2 A,+X1 3\nB2 C3 7\nC3 B2 7\n")
    (tmp_path / "weights.intra").write_text("A,+X1 B2 2\nB2 A,+X1 2\nB2 C3 8\nC3 B2 8\n")
    for source in (tmp_path, *tmp_path.iterdir()):
        assert table(load_network(source)) == {"A,+X1-B2": (100_000, 3), "B2-C3": (25_000, 7)}
    assert table(load_network(tmp_path, capacity_mbps=5))["B2-C3"] == (5, 7)


@needs_shared
def test_the_rocketfuel_maps_have_their_published_sizes():
    networks = {x.name: x.network for x in map(load_network, (SHARED / "rocketfuel").iterdir())}
    assert {name: (len(x.switches), len(x.links)) for name, x in networks.items()} == {
        "1221": (108, 153),
        "1239": (315, 972),
        "1755": (87, 161),
        "3257": (161, 328),
        "3967": (79, 147),
        "6461": (141, 374),
    }


PAIR = '{"nodes": [{"id": 1}, {"id": 2}], "links": [{"source": 1, "target": %s}]}'


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("x.graphml", '<!DOCTYPE g [\n<!ENTITY a "b">]><graphml/>', "line 2: XML entities may not"),
        ("x.graphml", "<graphml><graph>", "not valid XML: no element found: line 1"),
        ("x.graphml", "<html/>", "not valid GraphML"),
        ("x.gml", "graph [\n node [ id ] ]", "line 2: not valid GML: expected the value of id"),
        ("x.gml", "graph [ node [ id 1 ]", "ends too soon"),
        ("x.gml", "a [ " * 1000, "nested deeper than the limit"),
        ("x.gml", "graph [ node [ id 1 ] node [ id 1 ] ]", "two nodes have the id 1"),
        ("x.gml", "graph [ node [ id 1 ] ]", "has no links"),
        ("x.json", PAIR % "3", 'link 1: no node has the id "3"'),
        ("x.json", PAIR % '2, "delay": -1', "link 1-2: delay: -1 is negative"),
        ("x.json", PAIR % '2, "delay": NaN', "link 1-2: delay: NaN is not a number"),
        ("x.json", PAIR % '2, "bw": true', "link 1-2: bw: true is not a number"),
        ("x.json", PAIR % '2, "bw": "3 furlongs"', "has an unknown unit; give it in Mbps"),
        ("x.json", PAIR % '2, "bw": "3 MB/s"', "seems to be in bytes"),
        ("x.json", PAIR % '2, "bw_gbps": 1e99', "the capacity is above the limit"),
        ("x.json", '{"nodes": 5}', 'needs "nodes", a list of objects'),
        ("weights.intra", "a b 1", "holds routing weights, not delays"),
        ("x.intra", "a b 1\na b", "line 2: expected two routers and a number"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_graph_file_names_the_cause(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError) as raised:
        load_network(tmp_path / name)
    assert str(raised.value).startswith(f"{tmp_path / name}: ")
    assert message in str(raised.value)
