import pytest

import ezsegway
from tests.support import FINISHING_CASES, case


@pytest.mark.parametrize("name", [x for x in FINISHING_CASES if x != "spare-path"])
@pytest.mark.parametrize("seed", range(3))
def test_a_case_finishes_safely_under_jitter_and_loss(name, seed):
    conditions = ezsegway.Conditions(seed, jitter_ms=20 * seed, loss=0.2 * seed)
    result = ezsegway.simulate(case(name), conditions=conditions)
    assert (result.status, result.violations) == ("done", ())
