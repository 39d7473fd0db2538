"""Flows over several paths: nothing is signalled, or installed, where nothing changes."""

from collections import Counter
from dataclasses import replace
from itertools import combinations, pairwise
from random import Random

import pytest

import ezsegway
from global_ctl.model import Route, apportion
from global_ctl.tables import Tables
from protocol.rules import WHOLE
from tests.support import scenario

REWEIGHTED = ("f", 6, {"sabt": 0.5, "scdt": 0.5}, {"sabt": 0.25, "scdt": 0.75})


def run(made, controller="s"):
    result = ezsegway.simulate(
        replace(made, network=replace(made.network, controller_at=controller))
    )
    assert result.status == "done"
    return result


def test_a_change_of_weights_alone_needs_no_signal():
    result = run(scenario(REWEIGHTED, spare=["xa", "xb", "xc", "xd"]), "x")
    assert (result.to_dict()["messages"], result.update_ms) == (0, result.floor_ms)


def test_signals_go_as_far_as_a_scarce_link():
    result = run(scenario(REWEIGHTED, ("g", 7, "cd", "cyd")))
    flips = {(x.switch, x.rule.flow): x.t_ms for x in result.trace if x.t_ms is not None}
    assert flips["s", "f"] > flips["c", "g"]


def test_a_new_path_takes_the_rules_of_the_one_that_it_runs_into():
    result = run(scenario(("f", 6, "sabcdt", {"sabcdt": 0.5, "sxbcdt": 0.5})))
    assert {x.switch for x in result.trace if x.t_ms is not None} == {"s", "x"}
    assert result.update_ms == result.floor_ms


def routes_after(plan, flow):
    tables, routes = Tables.after(plan), []
    for to, tag, weight in tables.rule("s", (flow.id, 0)).hops:
        nodes = [("s", 0), (to, tag)]
        while to != "t":
            ((to, tag, _),) = tables.rule(to, (flow.id, tag)).hops
            nodes.append((to, tag))
        routes.append(Route(*zip(*nodes, strict=True), weight, flow.volume * weight // WHOLE))
    return tuple(routes)


def series(seed, length):
    """Updates on tight links, each of which starts on the paths where the last one ended."""
    random = Random(seed)
    pool = ["s" + "".join(random.sample("abcde", random.randint(0, 3))) + "t" for _ in range(9)]
    choices = [random.sample(pool, 4) for _ in range(4)]

    def spread(paths):
        paths = list(dict.fromkeys(random.sample(paths, random.randint(1, 3))))
        parts = apportion(16, [random.uniform(1, 3) for _ in paths])
        return {path: part / 16 for path, part in zip(paths, parts, strict=True)}

    states = [[spread(paths) for paths in choices] for _ in range(length + 1)]
    for ends in pairwise(states):
        peak = Counter()
        for state in ends:
            load = Counter()
            for path, share in (item for shares in state for item in shares.items()):
                load.update({min(a + b, b + a): 4 * share for a, b in pairwise(path)})
            peak |= load
        yield scenario(
            *((f"f{i}", 4, *pair) for i, pair in enumerate(zip(*ends, strict=True))),
            spare=map("".join, combinations("sabcdet", 2)),
            delay=lambda a, b: random.randint(1, 9),
            **{name: mbps + 0.25 for name, mbps in peak.items()},
        )


@pytest.mark.parametrize("strategy", ["segway", "centralized", "paper", "two-phase"])
def test_each_update_of_a_series_is_safe_on_the_rules_that_the_last_one_left(strategy, full):
    merged = 0
    for seed in range(300 if full else 8):
        in_force = None
        for made in series(seed, 3):
            if in_force:
                flows = (replace(x, old=old) for x, old in zip(made.flows, in_force, strict=True))
                made = replace(made, flows=tuple(flows))
            conditions = ezsegway.Conditions(seed, 10 * (seed % 3), 0.2, late_ms=5 * (seed % 2))
            result = ezsegway.simulate(made, strategy, conditions=conditions)
            assert not result.violations, seed
            assert result.status == "done" or strategy in ("paper", "two-phase"), seed
            plan = ezsegway.plan(made).plan
            in_force = [routes_after(plan, flow) for flow in made.flows]
            rules = ([node for x in routes for node in x.inner_nodes] for routes in in_force)
            merged += sum(len(set(nodes)) < len(nodes) for nodes in rules)
    assert merged
