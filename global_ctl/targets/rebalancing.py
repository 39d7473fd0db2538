"""A target with a lower peak utilisation."""

from math import floor

from global_ctl.errors import Refusal
from global_ctl.model import Scenario, arc_name
from global_ctl.targets.balancing import shed, spread, tidy
from global_ctl.targets.bound import TOLERANCE, largest_fill, lowest_peak
from global_ctl.targets.routing import Routing
from global_ctl.targets.target import Target, check_request, target_of

# The last hundredth of the peak costs many moves.
_SLACK = 1.01


def rebalance(scenario: Scenario, *, peak: float | None = None) -> Target:
    """Change the new paths so that no link's utilisation is above `peak` (0.6 for 60%), or, with
    none given, so that the highest is as low as can be found. Raises `Refusal` if it cannot."""
    check_request(scenario, peak)
    routing = Routing(scenario)
    given, before = routing.paths(), routing.peak
    if peak is not None:
        if shed(routing, peak):
            return target_of(routing, [])
        routing.restore(given)
    bound, notes = _bound(routing)
    spread(routing, max(peak or 0, bound + TOLERANCE), within_capacity=True)
    found, lowest = routing.paths(), routing.peak
    if (peak is None and lowest >= before) or (peak is not None and lowest > peak):
        wanted = "a lower peak" if peak is None else f"a peak of {peak:.1%} or less"
        best = f"the best has {lowest:.1%} on {arc_name(routing.fullest)}"
        proven = bound > (before - TOLERANCE if peak is None else peak + TOLERANCE)
        raise Refusal(
            "; ".join([f"found no routing with {wanted}", best, *notes]),
            {"proven": proven, "best": lowest, "bound": bound},
        )
    goal = peak or min(lowest * _SLACK, (lowest + before) / 2, max(lowest, 1))
    routing.restore(given)
    if not shed(routing, goal):
        routing.restore(found)
        tidy(routing, goal)
    if routing.peak > 1:
        notes.append(f"{arc_name(routing.fullest)} stays overloaded")
    return target_of(routing, notes)


def _bound(routing: Routing) -> tuple[float, list[str]]:
    split, (whole, flow) = lowest_peak(routing), largest_fill(routing)
    least = floor((max(split, whole) + TOLERANCE) * 1000) / 1000
    why = f"while flow {flow} is kept whole" if whole > split else "even with flows split"
    return max(split, whole), [f"no routing can go under {least:.1%}, {why}"] if least else []
