import pytest

import ezsegway
from tests.support import case


@pytest.mark.lab
def test_real_agents_split_their_way_out_of_a_deadlock():
    result = ezsegway.lab(case("splittable-deadlock"))
    assert (result.status, result.plan.splits > 0) == ("done", True)
    assert result.run.counts["messages"] > 0 == result.run.counts["unauthentic"]
