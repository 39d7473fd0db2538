"""A target with a lower peak utilisation."""

from math import floor

from ezsegway.targets.balancing import shed, spread, tidy
from ezsegway.targets.routing import Routing
from ezsegway.targets.target import Target, check_peak, target_of
from global_ctl.errors import Refusal
from global_ctl.model import Scenario, arc_name

# The last hundredth of the peak costs many moves.
_SLACK = 1.01


def rebalance(scenario: Scenario, *, peak: float | None = None) -> Target:
    """Change the new paths so that no link's utilisation is above `peak` (0.6 for 60%), or, with
    none given, so that the highest is as low as can be found. Raises `Refusal` if it cannot."""
    routing = Routing(scenario)
    home, before = routing.paths(), routing.peak
    if peak is not None:
        check_peak(peak)
        if shed(routing, peak):
            return target_of(routing, [])
        routing.restore(home)
    bound = spread(routing, peak or 0, within_capacity=True)
    found, lowest = routing.paths(), routing.peak
    limit = f"no routing can go under {floor(bound * 1000) / 1000:.1%}"
    if lowest > peak if peak else lowest >= before:
        wanted = f"a peak of {peak:.1%} or less" if peak else "a lower peak"
        raise Refusal(
            f"found no routing with {wanted}: the best has {lowest:.1%} on "
            f"{arc_name(routing.fullest)}, and {limit}, even with flows split",
            {"proven": bound > (peak or before), "best": lowest, "bound": bound},
        )
    goal = peak or min(lowest * _SLACK, (lowest + before) / 2, max(lowest, 1))
    routing.restore(home)
    if not shed(routing, goal):
        routing.restore(found)
        tidy(routing, goal)
    notes = [] if peak else [limit]
    if routing.peak > 1:
        notes.append(f"{arc_name(routing.fullest)} stays overloaded")
    return target_of(routing, notes)
