"""The lowest peak that a routing could have."""

from collections import Counter, defaultdict

from global_ctl.model import Arc
from global_ctl.planning.lp import Outcome, Program
from global_ctl.targets.routing import Routing

TOLERANCE = 1e-6
"""How far the solver's answer may be off."""

# A variable for each source and direction of a link. More take longer than the search itself.
_MOST_VARIABLES = 20_000


def lowest_peak(routing: Routing) -> float:
    """A peak that no routing goes under, even with flows split at will."""
    return max(_at_the_ends(routing), _by_linear_program(routing))


def largest_fill(routing: Routing) -> tuple[float, str]:
    """The flow that, kept whole, takes the largest part of even the widest link at its ends."""
    widest = {
        switch: max(routing.limit[switch, other] for other in others) or 1
        for switch, others in routing.network.neighbours.items()
    }
    fills = (
        (x.bps / min(widest[x.given[0]], widest[x.given[-1]]), x.flow.id) for x in routing.subflows
    )
    return max(fills, default=(0.0, ""))


def _at_the_ends(routing: Routing) -> float:
    """What a switch sends or receives must fit its own links."""
    volume: Counter[tuple[str, int]] = Counter()
    room: Counter[tuple[str, int]] = Counter()
    for end in (0, -1):
        for subflow in routing.subflows:
            volume[subflow.given[end], end] += subflow.bps
        for arc, limit in routing.limit.items():
            room[arc[end], end] += 0 if arc in routing.closed else limit
    return max((bps / (room[key] or 1) for key, bps in volume.items()), default=0.0)


def _by_linear_program(routing: Routing) -> float:
    """The best peak with no waypoints; 0 if the program is too large."""
    usable = [arc for arc in routing.limit if arc not in routing.closed]
    sent: dict[str, Counter[str]] = defaultdict(Counter)
    for subflow in routing.subflows:
        sent[subflow.given[0]][subflow.given[-1]] += subflow.bps
    if len(sent) * len(usable) > _MOST_VARIABLES:
        return 0.0
    unit = max(routing.limit.values()) or 1
    program = Program()
    peak = program.variable(cost=1)
    carried: dict[Arc, dict[int, float]] = {arc: {} for arc in usable}
    for source, volumes in sent.items():
        gained: dict[str, dict[int, float]] = defaultdict(dict)
        for a, b in usable:
            if b != source and (a == source or a not in routing.barred):
                amount = program.variable()
                gained[a][amount], gained[b][amount], carried[a, b][amount] = -1, 1, 1
        for switch, terms in gained.items():
            if switch != source:
                program.constrain(terms, volumes[switch] / unit, volumes[switch] / unit)
    for arc, terms in carried.items():
        program.constrain(terms | {peak: -routing.limit[arc] / unit}, high=0)
    solution = program.solve()
    return solution.objective if solution.outcome is Outcome.OPTIMAL else 0.0
