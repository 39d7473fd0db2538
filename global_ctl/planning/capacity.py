"""The room that an update has to work in."""

from global_ctl.errors import Refusal
from global_ctl.model import MBPS, Arc, Scenario, arc_name, mbps
from global_ctl.tolerance import allowance


def free_bps(capacity: int, start_load: int) -> int:
    """What a link has free at the start, with the allowance for rounding. One that starts
    overloaded may carry what it started with."""
    return max(0, capacity - start_load) + allowance(capacity)


def residual_capacity(scenario: Scenario) -> dict[Arc, int]:
    """What each link has free at the start. Planners and agents book against this."""
    load = scenario.start_load
    return {arc: free_bps(bps, load[arc]) for arc, bps in scenario.network.capacity.items()}


def strict_residual(scenario: Scenario) -> dict[Arc, int]:
    """With only as much of the allowance as the target needs, for a linear program that would
    spend the rest on shares too small to send."""
    start, target = scenario.start_load, scenario.target_load
    capacity = scenario.network.capacity
    return {arc: max(0, max(bps, target[arc]) - start[arc]) for arc, bps in capacity.items()}


def check_target(scenario: Scenario) -> None:
    """Refuse a target that overloads a link, unless the link starts at least as loaded."""
    capacity = scenario.network.capacity
    start, target = scenario.start_load, scenario.target_load
    over = [
        arc for arc, bps in target.items() if bps - start[arc] > free_bps(capacity[arc], start[arc])
    ]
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
