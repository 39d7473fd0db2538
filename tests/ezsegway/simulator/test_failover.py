"""Seeded faults in which the leader changes, and the old one lives on."""

from collections import Counter
from functools import partial

import pytest

from ezsegway import Conditions
from local_agent.runtime.fence import Fence
from tests.ezsegway.simulator.test_faults import check, sample
from tests.global_ctl.service.sites import MOVE
from tests.simulation.failover import FailoverSimulation
from tests.simulation.faults import KINDS, install_old, run_with_faults, run_with_repair

OFTEN_THE_LEADER = (*KINDS, *["controller"] * len(KINDS))

RARE = 3506, 5890
"""A withdrawal whose first switch is out of reach, and a restoration beside a withdrawal."""


def run(seed, tally):
    world = partial(FailoverSimulation, tally=tally)
    return run_with_faults(sample(seed), seed, "", kinds=OFTEN_THE_LEADER, simulation=world)


@pytest.mark.timeout(7200)
def test_a_deposed_leader_changes_nothing(full):
    tally = Counter()
    for seed in range(10_000) if full else (*range(40), *RARE):
        check(verdict := run(seed, tally), seed)
        tally["resumed"] += verdict.update.state == "done" and verdict.update.attempts > 1
    print(tally)
    assert all(tally[x] > 5 for x in ("resumed", "commands ignored", "writes refused")), tally


@pytest.mark.timeout(1800)
def test_a_new_leader_repairs_what_the_old_one_left(full):
    tally = Counter()
    world = partial(FailoverSimulation, tally=tally)
    for seed in range(1000 if full else 10):
        verdict = run_with_repair(sample(seed), seed, "", OFTEN_THE_LEADER, world)
        faults = verdict.violations, verdict.neglected, verdict.disagreements
        assert faults == ((), (), ()), (seed, verdict.faults)
        tally["repairs"] += len(verdict.updates) - 1
    assert tally["repairs"] and tally["commands ignored"], tally


@pytest.mark.parametrize("fenced", [True, False], ids=["fenced", "control"])
def test_a_halt_that_the_old_leader_still_sends_stops_no_agent(monkeypatch, fenced):
    if not fenced:
        monkeypatch.setattr(Fence, "admit", lambda *args, real=Fence.admit: real(*args) or True)
    world = FailoverSimulation(MOVE.network, "", Conditions(), wakes_after_ms=2000)
    install_old(world, MOVE)
    world.controller.view.reconcile("a doubt")
    world.run(lambda: any(world.unsent.values()))
    world.crash_controller()
    world.start_controller()
    world.settle()
    before = world.controller.view.reconciliations
    world.run(most_ms=5000)
    assert (world.controller.view.reconciliations == before) is fenced
