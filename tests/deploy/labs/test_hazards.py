"""What real links and switches do to an update, and the controls that show the lab sees it."""

import pytest

from tests.deploy.labs.rows import check_row
from tests.deploy.live import needs_ovs
from tests.support import SHARED, needs_shared

pytestmark = [pytest.mark.lab, needs_ovs, pytest.mark.timeout(900)]


@pytest.mark.parametrize("hazard", ["long-links", "unknown-delay", "management", "cache", "busy"])
def test_no_packet_is_lost(hazard, full):
    assert check_row(hazard, full)["lost"] == "0"


@needs_shared
def test_b4_loses_no_packet(full):
    assert check_row("b4-001", full, SHARED / "workloads" / "b4" / "b4-001.json")["lost"] == "0"


def test_one_shot_loses_packets_to_a_black_hole(full):
    row = check_row("black-hole", full)
    assert row["lost"] != "0" == row["queue drops"]


def test_one_shot_loses_packets_to_congestion_alone(full):
    row = check_row("congestion", full)
    assert "0" not in (row["lost"], row["queue drops"])
