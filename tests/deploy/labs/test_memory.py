import pytest

import ezsegway
from ezsegway import LabSettings
from tests.support import CASES, case, scenario

pytestmark = pytest.mark.lab


def test_the_service_splits_its_way_out_of_a_deadlock():
    update = case("splittable-deadlock")
    result, simulated = ezsegway.lab(update), ezsegway.simulate(update)
    assert (result.status, result.plan.splits > 0) == ("done", True)
    assert result.run.counts["unauthentic"] == 0
    assert result.run.counts["messages"] == simulated.run.counts["messages"]
    # No machine is fast enough to beat the delays, if the relays hold for them.
    assert result.update_ms >= simulated.update_ms


def test_datagrams_meet_delay_that_the_service_does_not_know_of():
    result = ezsegway.lab(case("order-matters"), settings=LabSettings(extra_delay_ms=200))
    assert result.status == "done" and result.update_ms > 200


def test_an_update_that_the_controller_halts_has_stalled():
    settings = LabSettings(extra_delay_ms=600_000, patience_s=0.5)
    result = ezsegway.lab(scenario(("added", 1, "", "abc")), settings=settings)
    assert result.status == "stalled" and "no report from" in result.reason


def test_an_overloaded_start_is_installed_and_a_refusal_is_reported(cli):
    outcome = cli("lab", CASES / "starts-overloaded.json", CASES / "no-safe-order.json", "--json")
    assert (outcome.code, [x["status"] for x in outcome.objects]) == (1, ["done", "refused"])


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--shell"], "the memory lab has no use for the setting shell"),
        (["--cached-flows", 9], "no use for the setting cached-flows"),
        (["--dataplane", "ovs", "--loss", 0.1], "the ovs lab has no use for the setting loss"),
        (["--extra-delay-ms", -1], "must be a number from 0"),
        (["--extra-delay-ms", "nan"], "must be a number from 0"),
        (["--strategy", "segwy"], "did you mean segway"),
    ],
)
def test_a_setting_that_cannot_be_heeded_is_an_error(cli, flags, cause):
    outcome = cli("lab", CASES / "waypoint.json", *flags)
    assert (outcome.code, outcome.out) == (2, "") and cause in outcome.err
