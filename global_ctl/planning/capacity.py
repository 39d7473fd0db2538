"""The room that an update has to work in."""

from global_ctl.errors import Refusal
from global_ctl.model import MBPS, Arc, Scenario, arc_name, mbps


def residual_capacity(scenario: Scenario) -> dict[Arc, int]:
    """What each link has free at the start. One that starts overloaded has nothing free, and may
    carry what it started with."""
    load = scenario.start_load
    return {arc: max(0, bps - load[arc]) for arc, bps in scenario.network.capacity.items()}


def check_target(scenario: Scenario) -> None:
    """Refuse a target that overloads a link, unless the link starts at least as loaded."""
    capacity = scenario.network.capacity
    start, target = scenario.start_load, scenario.target_load
    over = [arc for arc, bps in target.items() if bps > max(capacity[arc], start[arc])]
    if over:
        text = "; ".join(
            f"{arc_name(arc)} has capacity {mbps(capacity[arc])} and load {mbps(target[arc])}"
            for arc in over
        )
        links = [
            {"link": arc, "capacity_mbps": capacity[arc] / MBPS, "load_mbps": target[arc] / MBPS}
            for arc in over
        ]
        raise Refusal(f"the target is overloaded: {text}", {"proven": True, "overloaded": links})
