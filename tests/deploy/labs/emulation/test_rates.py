import pytest

from deploy.labs.emulation.rates import Capacity, capacities, flow_rates, total_per_s
from deploy.labs.emulation.wires import _Wire
from tests.support import scenario


def test_rates_follow_volumes_but_no_flow_is_silent():
    flows = scenario(*((name, v, "ab", "ab") for name, v in {"x": 6, "y": 2, "z": 0}.items())).flows
    large, small, idle = flow_rates(flows, 800)
    assert (large, small) == (600, 200) and 0 < idle < small


@pytest.mark.parametrize("volume", [5, 8])
def test_a_link_carries_its_start_and_not_half_as_much_again(volume):
    update = scenario(("x", volume, "ab", "acb"), ("y", volume, "ab", "ab"))
    per_s = total_per_s(update)
    start = sum(flow_rates(update.flows, per_s))
    assert start < capacities(update, per_s)["a", "b"].per_s < 1.5 * start


def test_a_wire_passes_a_burst_then_queues_then_drops():
    wire = _Wire(far=0, delay_s=1, capacity=Capacity(per_s=4, burst=2, queue=2))
    assert [wire.arrival(now=10) for _ in range(5)] == [11, 11, 11.25, 11.5, None]
    assert [wire.arrival(now=10.25) for _ in range(2)] == [11.75, None]
    assert [wire.arrival(now=20) for _ in range(3)] == [21, 21, 21.25]
