"""Traces that would take a naive auditor for ever, or overflow its stack."""

from itertools import pairwise, product
from random import Random

import pytest

from ezsegway.auditor import audit
from global_ctl.model import MBPS, Flow, Link, Network, Scenario, make_routes
from protocol.rules import Hop, Rule, RuleChange

LAYERS = [["in"], *([f"{depth}.{i}" for i in range(4)] for depth in range(20)), ["out"]]


def update_on(arcs, path, delay=lambda: 1.0):
    links = tuple(Link(a, b, 10 * MBPS, delay()) for a, b in arcs)
    routes = make_routes(MBPS, {tuple(path): 1})
    return Scenario("odd", Network(links), (Flow("f", MBPS, routes, routes),))


def rule(t_ms, switch, *onward):
    return RuleChange(t_ms, switch, Rule("f", 0, tuple(Hop(to, 0, 1) for to in onward)))


def kinds(update, changes):
    start = [rule(None, a, b) for a, b in pairwise(update.flows[0].old[0].path)]
    return {x.kind for x in audit(update, start + changes, finished=False).violations}


@pytest.fixture
def mesh():
    """One path becomes 4 ** 20, each with a delay of its own."""
    random = Random(1)
    arcs = [arc for pair in pairwise(LAYERS) for arc in product(*pair)]
    update = update_on(arcs, [x[0] for x in LAYERS], lambda: random.uniform(1, 2))
    pairs = enumerate(reversed(list(pairwise(LAYERS))))
    return update, [rule(float(t), s, *after) for t, (layer, after) in pairs for s in layer]


def test_dense_ecmp_is_safe(mesh):
    assert kinds(*mesh) == set()


def test_a_hole_deep_in_dense_ecmp_is_found_in_flight(mesh):
    update, changes = mesh
    away = [rule(100.0, s, "15.0") for s in LAYERS[15]]
    assert kinds(update, [*changes, *away, rule(102.0, "15.3")]) == set()
    assert kinds(update, [*changes, *away, rule(100.5, "15.3")]) == {"in-flight-black-hole"}


def test_a_turn_back_deep_in_dense_ecmp_is_found_in_flight(mesh):
    update, changes = mesh
    away = [rule(100.0, s, "15.0") for s in LAYERS[15]]
    assert kinds(update, [*changes, *away, rule(102.0, "15.3", "14.1")]) == set()
    assert kinds(update, [*changes, *away, rule(100.5, "15.3", "14.1")]) == {"in-flight-loop"}


def test_short_bursts_through_dense_ecmp(mesh):
    update, changes = mesh
    bursts = [rule(50 + i / 1000, "in", LAYERS[1][i % 4]) for i in range(8)]
    assert kinds(update, changes + bursts) == set()


def test_every_switch_sends_to_every_other():
    names = [str(i) for i in range(12)]
    update = update_on([(a, b) for a in names for b in names if a < b], ["0", "11"])
    changes = [rule(1 + i / 7, a, *(b for b in names if b != a)) for i, a in enumerate(names[:-1])]
    assert {"loop", "in-flight-loop"} <= kinds(update, changes[::-1])


def test_a_path_longer_than_the_stack_is_deep():
    old, new = (["in", *(f"{side}{i}" for i in range(1500)), "out"] for side in "ab")
    update = update_on([*pairwise(old), *pairwise(new)], old)
    changes = [rule(float(t), a, b) for t, (a, b) in enumerate(list(pairwise(new))[::-1])]
    changes += [rule(1501.0 + i, switch) for i, switch in enumerate(old[1:-1])]
    assert kinds(update, changes) == set()
    assert kinds(update, [*changes, rule(2999.5, "a1499")]) == {"in-flight-black-hole"}


def test_a_flow_that_flaps_thousands_of_times():
    update = update_on(["ab", "bd", "ac", "cd"], "abd")
    flaps = [rule(1 + i / 10, "a", "bc"[i % 2]) for i in range(2000)]
    assert kinds(update, [rule(0.0, "c", "d"), *flaps]) == set()
