import pytest

from tests.deploy.labs.rows import check_row
from tests.deploy.live import needs_ovs
from tests.support import FINISHING_CASES

pytestmark = [pytest.mark.lab, needs_ovs, pytest.mark.timeout(900)]


@pytest.mark.parametrize("name", [*FINISHING_CASES, "congestion-only"])
def test_a_case_loses_no_packet(name, full):
    assert check_row(name, full)["lost"] == "0"
