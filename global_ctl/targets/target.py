"""What `reroute` and `rebalance` return."""

from dataclasses import dataclass, replace

from global_ctl.errors import InputError, Refusal
from global_ctl.matches import check_overlaps
from global_ctl.model import Scenario, arc_name, loads
from global_ctl.planning.capacity import check_target
from global_ctl.targets.routing import Routing

_SECTIONS_THAT_SET_THE_TARGET = ("policy", "requirement")


@dataclass(frozen=True)
class Target:
    """An update whose new paths were computed, with notes on how they were chosen."""

    scenario: Scenario
    """The old paths as they were, and the new ones as found."""
    notes: tuple[str, ...] = ()


def settled(scenario: Scenario) -> Scenario:
    """The network at rest once the scenario's update is done. Sections, being about that update,
    are dropped."""
    flows = tuple(replace(flow, old=flow.new) for flow in scenario.flows if flow.new)
    return Scenario(scenario.name, scenario.network, flows)


def target_of(routing: Routing, notes: list[str]) -> Target:
    scenario = replace(routing.scenario, flows=routing.flows())
    check_target(scenario)
    try:
        check_overlaps(scenario.flows)
    except InputError as error:
        raise Refusal(f"on the paths found, {error}", {"proven": False}) from None
    return Target(scenario, tuple(notes))


def check_request(scenario: Scenario, peak: float | None) -> None:
    for key in _SECTIONS_THAT_SET_THE_TARGET:
        if key in scenario.sections:
            raise InputError(f"{scenario.name}: its {key} section decides the new paths; remove it")
    if peak is not None and not 0 < peak <= 1:
        raise InputError(f"the peak must be above 0% and at most 100%, not {peak * 100:g}%")


def peak_utilisation(scenario: Scenario, new: bool) -> tuple[float, str | None]:
    """The fullest link's load over its capacity, and its name, on the old or the new paths."""
    capacity = scenario.network.capacity
    load = loads(route for flow in scenario.flows for route in (flow.new if new else flow.old))
    fills = ((bps / (capacity[arc] or 1), arc_name(arc)) for arc, bps in load.items())
    return max(fills, key=lambda fill: fill[0], default=(0.0, None))
