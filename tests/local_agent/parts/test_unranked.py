"""The `paper` baseline."""

import pytest

import ezsegway
from tests.global_ctl.strategies.tight import tight_scenario
from tests.support import case, scenario


def test_priorities_alone_put_red_before_green():
    result = ezsegway.simulate(case("order-matters"), "paper")
    assert (result.status, result.to_dict()["splits"]) == ("done", 0)
    assert result.update_ms < 150


@pytest.mark.parametrize("name", ["splittable-deadlock", "narrow-gap"])
def test_switches_split_on_their_own_after_150_ms(name):
    result = ezsegway.simulate(case(name), "paper")
    assert result.status == "done"
    assert result.to_dict()["splits"] >= 1
    assert min(c.t_ms for c in result.trace if c.t_ms is not None) >= 150


def test_without_splits_it_stalls_safely_and_says_so():
    options = ezsegway.Options(split=False)
    result = ezsegway.simulate(case("splittable-deadlock"), "paper", options=options)
    assert (result.status, result.violations) == ("stalled", ())
    assert "no report from" in result.reason


def test_rules_go_in_hop_by_hop():
    made = scenario(("f", 1, "sat", "sBCDt"), delay=10)

    def installed(strategy):
        trace = ezsegway.simulate(made, strategy).trace
        return {c.switch: c.t_ms for c in trace if c.switch in "BCD"}

    paper, segway = installed("paper"), installed("segway")
    assert paper["B"] >= paper["C"] + 10 >= paper["D"] + 20
    assert segway == {switch: made.network.control_delay[switch] for switch in "BCD"}


def test_it_is_safe_whether_or_not_it_finishes():
    statuses = {
        ezsegway.simulate(
            tight_scenario(seed), "paper", conditions=ezsegway.Conditions(seed, 30, 0.3)
        ).status
        for seed in range(120)
    }
    assert statuses == {"done", "stalled"}
