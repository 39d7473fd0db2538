from collections import Counter
from itertools import combinations, pairwise, product
from random import Random

import networkx as nx
import pytest

import ezsegway
from ezsegway.networks import load_network
from global_ctl.errors import InputError, Refusal
from global_ctl.targets import rebalance, reroute, settled
from global_ctl.targets.target import peak_utilisation
from tests.support import case, scenario


def new_paths(target):
    flows = target.scenario.flows
    return {flow.id: "|".join("".join(route.path) for route in flow.new) for flow in flows}


def steady(*flows, **keys):
    return scenario(*((name, size, path, path, *more) for name, size, path, *more in flows), **keys)


def test_only_the_flows_on_the_link_move_each_by_the_shortest_way_with_room():
    start = steady(("x", 6, "ab"), ("y", 3, "ba"), ("z", 5, "cb"), spare=["ac", "adeb"])
    assert new_paths(reroute(start, links=[("a", "b")])) == {"x": "adeb", "y": "bca", "z": "cb"}


def test_the_peak_leaves_headroom():
    start = steady(("x", 3, "ab"), ("z", 5, "cb"), spare=["ac", "adeb"])
    assert new_paths(reroute(start, links=["ab"]))["x"] == "acb"
    assert new_paths(reroute(start, links=["ab"], peak=0.7))["x"] == "adeb"


def test_a_bystander_moves_if_that_makes_the_room():
    start = steady(("x", 8, "ab"), ("y", 4, "cb"), spare=["ac", "cdb"], cd=5)
    assert new_paths(reroute(start, links=["ab"])) == {"x": "acb", "y": "cdb"}


def test_a_link_that_is_overloaded_already_does_not_stop_a_reroute_and_gains_nothing():
    start = steady(("x", 1, "ab"), ("y", 12, "cb"), spare=["ac", "adeb"])
    assert new_paths(reroute(start, links=["ab"])) == {"x": "adeb", "y": "cb"}


def test_each_path_of_a_spread_flow_keeps_its_share():
    start = steady(("x", 8, {"abd": 0.25, "acd": 0.75}), spare=["aefd"], ac=6)
    (flow,) = reroute(start, switches=["b"]).scenario.flows
    assert {"".join(x.path): x.bps for x in flow.new} == {"aefd": 2_000_000, "acd": 6_000_000}


def test_a_waypoint_is_kept_even_where_the_shortest_first_leg_blocks_the_second():
    start = steady(("x", 1, "swt", {"waypoints": ["w"]}), spare=["smw", "mt", "spqw"])
    assert new_paths(reroute(start, links=["sw", "wt"])) == {"x": "spqwmt"}


def test_flows_that_end_at_an_avoided_switch_stay_unless_withdrawn():
    start = steady(("through", 1, "abc"), ("local", 1, "ab"), spare=["adc"])
    kept = reroute(start, switches=["b"])
    assert new_paths(kept) == {"through": "adc", "local": "ab"}
    assert kept.notes == ("these start or end at an avoided switch, and still use it: local",)
    assert new_paths(reroute(start, switches=["b"], withdraw=True))["local"] == ""


@pytest.mark.parametrize(
    ("start", "words", "proven"),
    [
        (steady(("x", 1, "abc")), "no way round for 1 flow: x", True),
        (steady(("x", 1, "abc", {"waypoints": ["b"]}), spare=["ac"]), "no way round", True),
        (steady(("x", 8, "abc"), spare=["ac"], ac=5), "8 Mbps on a->c, which may carry 5", True),
        (steady(("x", 8, "abc"), spare=["ac", "adc"], ac=5, ad=5), "kept whole, for x", False),
    ],
)
def test_a_refusal_names_the_flows_and_says_whether_it_is_proven(start, words, proven):
    with pytest.raises(Refusal, match=words) as raised:
        reroute(start, switches=["b"])
    assert (raised.value.details["flows"], raised.value.details["proven"]) == (["x"], proven)


@pytest.mark.parametrize("keys", [{"links": ["ac"]}, {"switches": ["q"]}, {"peak": 80}])
def test_a_bad_request_is_an_input_error(keys):
    with pytest.raises(InputError):
        reroute(steady(("x", 1, "abc")), **keys)


def test_rebalancing_stops_at_the_peak_asked_for():
    start = steady(*((name, 2, "ab") for name in "wxyz"), spare=["acb", "adeb", "afghb"])
    assert sorted(new_paths(rebalance(start, peak=0.6)).values()) == ["ab", "ab", "ab", "acb"]
    assert sorted(new_paths(rebalance(start)).values()) == ["ab", "acb", "adeb", "afghb"]
    with pytest.raises(Refusal, match=r"no routing can go under 20\.0%") as raised:
        rebalance(start, peak=0.1)
    assert raised.value.details["proven"]


def test_rebalancing_says_when_one_flow_sets_the_peak():
    with pytest.raises(Refusal, match=r"under 80\.0%, while flow x is kept whole"):
        rebalance(steady(("x", 8, "ab"), spare=["acb"]))


def test_rebalancing_mends_an_overloaded_target():
    start = scenario(("x", 8, "acb", "ab"), ("y", 8, "ab", "ab"))
    assert sorted(new_paths(rebalance(start)).values()) == ["ab", "acb"]


def test_real_demands_come_near_the_bound_and_the_update_is_safe():
    target = rebalance(load_network("sndlib/geant").scenario())
    assert target.notes == ("no routing can go under 36.7%, even with flows split",)
    assert peak_utilisation(target.scenario, new=True)[0] < 0.38
    assert ezsegway.simulate(target.scenario).status == "done"


def test_a_settled_scenario_rests_on_its_new_paths():
    before = case("add-and-withdraw")
    after = settled(before)
    assert [x.old for x in after.flows] == [x.new for x in before.flows if x.new]
    assert not any(flow.changes for flow in after.flows)


def random_instance(seed):
    """Four flows, one with a waypoint, and every path that each could take."""
    random = Random(seed)
    graph = nx.cycle_graph("abcde")
    graph.add_edges_from(random.sample(list(combinations("abcde", 2)), 4))
    flows, choices = [], []
    for name in "wxyz":
        paths = ["".join(x) for x in nx.all_simple_paths(graph, *random.sample("abcde", 2))]
        path = random.choice(paths)
        via = path[1:-1][:1] if name == "w" else ""
        flows.append((name, random.randint(2, 5), path, {"waypoints": list(via)}))
        choices.append([x for x in paths if via in x])
    return steady(*flows, spare=graph.edges), choices


def peak_of(start, paths):
    load = Counter()
    for flow, path in zip(start.flows, paths, strict=True):
        load.update(dict.fromkeys(pairwise(path), flow.volume))
    return max(load.values()) / 1e7


def test_targets_are_valid_and_nearly_always_as_good_as_trying_every_routing(full):
    tried = missed = 0
    for seed in range(400 if full else 40):
        start, choices = random_instance(seed)
        before = peak_utilisation(start, new=False)[0]
        if before > 1:
            continue
        allowed = [[x for x in paths if "ab" not in x and "ba" not in x] for paths in choices]
        lowest = min(peak_of(start, paths) for paths in product(*choices))
        possible = any(peak_of(start, paths) <= 1 for paths in product(*allowed))
        for find, options, goal, reachable in (
            (lambda x: reroute(x, links=["ab"]), allowed, 1, possible),
            (rebalance, choices, lowest, lowest < before),
        ):
            tried += 1
            try:
                paths = list(new_paths(find(start)).values())
            except Refusal as refusal:
                assert not (reachable and refusal.details["proven"])
                missed += reachable
            else:
                assert all(path in known for path, known in zip(paths, options, strict=True))
                assert peak_of(start, paths) <= (1 if options is allowed else before - 0.01)
                missed += peak_of(start, paths) > goal
    assert missed <= 0.03 * tried
