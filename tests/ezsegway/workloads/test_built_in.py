from collections import Counter

import pytest

from ezsegway import InputError
from ezsegway.workloads.networks import built_in, fat_tree, great_circle_delay_ms, traffic_ends


def test_delay_is_distance_at_the_speed_of_light_in_fibre():
    london, new_york = (-0.13, 51.51), (-74.01, 40.71)
    assert great_circle_delay_ms(london, new_york) == pytest.approx(5570 / 200, rel=0.002)
    assert great_circle_delay_ms((179, 0), (-179, 0)) == pytest.approx(222.4 / 200, rel=0.002)
    assert great_circle_delay_ms((0, 0), (180, 0)) == pytest.approx(20015 / 200, rel=0.002)
    assert great_circle_delay_ms(london, london) == 0


@pytest.mark.parametrize("name, switches, links", [("b4", 12, 19), ("Internet2", 16, 24)])
def test_a_wan_is_connected_and_has_a_place_for_each_site(name, switches, links):
    network = built_in(name)
    assert (len(network.switches), len(network.capacity)) == (switches, 2 * links)
    assert set(network.positions) == set(network.delays_from(network.controller))
    assert traffic_ends(network) == network.switches


@pytest.mark.parametrize("k", [2, 4, 8])
def test_a_fat_tree_uses_every_port(k):
    network = built_in(f"fat-tree:{k}")
    layers = Counter((name[:3], len(row)) for name, row in network.neighbours.items())
    assert layers == {("cor", k): k * k // 4, ("agg", k): k * k // 2, ("edg", k // 2): k * k // 2}
    assert {name[:4] for name in traffic_ends(network)} == {"edge"}
    assert network == fat_tree(k)


@pytest.mark.parametrize(
    "name", ["b5", "b4:2", "fat-tree", "fat-tree:K", "fat-tree:3", "fat-tree:0", "fat-tree:9998"]
)
def test_a_wrong_name_is_named(name):
    with pytest.raises(InputError, match=name):
        built_in(name)
