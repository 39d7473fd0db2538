from itertools import combinations, pairwise
from math import dist

import pytest

from ezsegway.report.layout import place
from global_ctl.model import Link, Network


def placed(*paths, **positions):
    links = tuple(Link(a, b, 1, 1) for path in paths for a, b in pairwise(path))
    network = Network(links, positions=positions)
    return dict(zip(network.switches, place(network), strict=True))


def test_east_is_right_and_north_is_up():
    at = placed("abc", a=(0, 40), b=(10, 40), c=(10, 50))
    assert at["a"][0] < at["b"][0] and at["c"][1] < at["b"][1]


def test_a_link_over_the_date_line_takes_the_short_way():
    at = placed("tsn", t=(140, 36), s=(-122, 37), n=(-74, 41))
    assert at["t"][0] < at["s"][0] < at["n"][0]


def test_a_switch_without_coordinates_goes_between_its_neighbours():
    at = placed("axbc", a=(0, 0), b=(10, 0), c=(40, 0))
    assert at["x"][0] == pytest.approx((at["a"][0] + at["b"][0]) / 2, abs=0.01)


@pytest.mark.parametrize(
    ("paths", "positions"),
    [
        (["ab"], {}),
        (["ab", "cd", "efg"], {}),
        (["xa", "xb", "xc", "xd"], {}),
        (["abcd"], {"a": (0, 0), "b": (0, 0), "c": (0, 0), "d": (9, 9)}),
        (["abc"], {"a": (5, 5), "b": (5, 5), "c": (5, 5)}),
    ],
)
def test_no_switch_hides_another(paths, positions):
    points = placed(*paths, **positions).values()
    assert all(0 <= value <= 1 for point in points for value in point)
    assert min(dist(a, b) for a, b in combinations(points, 2)) > 0.04


@pytest.mark.parametrize("size", [12, 900])
def test_a_ring_is_drawn_as_a_ring(size):
    points = placed([*map(str, range(size)), "0"]).values()
    assert all(dist(point, (0.5, 0.5)) == pytest.approx(0.5, abs=0.06) for point in points)
