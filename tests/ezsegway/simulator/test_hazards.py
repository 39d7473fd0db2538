"""Messages faster than data, queues that nobody declared, and changes that take effect late."""

from dataclasses import replace

import pytest

from ezsegway import STRATEGIES, Conditions, simulate
from ezsegway.auditor import Fault
from tests.ezsegway.simulator.crowded import crowded
from tests.simulation.faults import run_with_faults
from tests.support import CASES, FINISHING_CASES, case, scenario

HAZARDS = {
    "faster than data": Conditions(out_of_band=True, queue_ms=45),
    "queues": Conditions(queue_ms=45),
    "late": Conditions(late_ms=50),
    "later than allowed for": Conditions(late_ms=200, settle_ms=0),
    "all": Conditions(out_of_band=True, queue_ms=45, late_ms=200, settle_ms=5),
}
SAFE = [name for name in STRATEGIES if name != "one-shot"]


def faults(violations, hazard):
    """Capacity is handed on by the clock, so only congestion may come of a wrong one."""
    exact = hazard in ("queues", "late")
    return [each for each in violations if exact or each.kind is not Fault.CONGESTION]


@pytest.mark.parametrize("hazard", HAZARDS)
@pytest.mark.parametrize("strategy", SAFE)
def test_no_strategy_loses_a_packet(hazard, strategy, full):
    updates = [*map(case, FINISHING_CASES), *map(crowded, range(100 if full else 4))]
    done = 0
    for seed, update in enumerate(updates):
        result = simulate(update, strategy, conditions=replace(HAZARDS[hazard], seed=seed))
        assert faults(result.violations, hazard) == [], (seed, update.name)
        done += result.update_ms is not None
    assert done > len(updates) / 2


@pytest.mark.parametrize("hazard", ["faster than data", "later than allowed for"])
def test_without_lingering_the_hazard_loses_packets(hazard):
    update = scenario(("f", 1, "abcd", "ad"), delay=10)
    result = simulate(update, conditions=replace(HAZARDS[hazard], linger_ms=0))
    assert {Fault.BLACK_HOLE, Fault.IN_FLIGHT_BLACK_HOLE} & {x.kind for x in result.violations}


def test_on_a_management_network_removing_is_held_for_the_links_delay():
    update = scenario(("f", 1, "abcd", "ad"), delay=40)
    assert simulate(update, conditions=Conditions(out_of_band=True, linger_ms=0)).status == "done"


@pytest.mark.timeout(1800)
@pytest.mark.parametrize("hazard", HAZARDS)
def test_the_service_recovers_from_faults_under_a_hazard(hazard, full, tmp_path):
    done, runs = 0, 400 if full else 10
    for seed in range(runs):
        verdict = run_with_faults(
            crowded(seed), seed, tmp_path / f"{seed}", hazards=HAZARDS[hazard]
        )
        assert (faults(verdict.violations, hazard), verdict.disagreements) == ([], ()), seed
        done += verdict.update.state == "done"
    assert done >= runs / 3


def test_the_command_takes_the_hazards(cli):
    def update_ms(*flags):
        outcome = cli("simulate", CASES / "waypoint.json", "--json", *flags)
        assert outcome.code == 0
        return outcome.objects[0]["update_ms"]

    assert update_ms("--out-of-band") <= update_ms() < update_ms("--queue-ms", 50)
    assert update_ms() < update_ms("--late-ms", 50)
