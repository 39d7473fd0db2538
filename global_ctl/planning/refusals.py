"""Saying why an update cannot be done."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from global_ctl.model import Arc, Flow, Scenario, arc_name, loads
from global_ctl.phrases import listed
from global_ctl.planning.capacity import residual_capacity
from global_ctl.planning.search.jobs import BACKWARD, FORWARD, Problem
from global_ctl.planning.search.partial_order import PartialOrder
from global_ctl.tolerance import tolerance

_NAMED = 8


def some(names: Iterable[str], separator: str = ", ") -> str:
    """The first few, each once."""
    return listed(dict.fromkeys(names), _NAMED, separator)


def blockage(problem: Problem, partial: PartialOrder) -> tuple[str, dict[str, Any]]:
    """The flows that block each other, and the links on which they do."""
    partial = partial.copy()
    partial.fill(list(partial.left), FORWARD)
    needs: dict[int, list[str]] = defaultdict(list)
    holds: dict[int, list[str]] = defaultdict(list)
    for job in partial.left:
        for link, bps, _ in job.uses[FORWARD]:
            if bps > partial.free[FORWARD][link]:
                needs[link].append(job.move.flow)
        for link, _, _ in job.uses[BACKWARD]:
            holds[link].append(job.move.flow)
    text = some(
        (
            f"{arc_name(problem.arcs[link])} is needed by {some(flows)} "
            f"and held by {some(holds[link])}"
            for link, flows in needs.items()
        ),
        "; ",
    )
    flows = list(dict.fromkeys(job.move.flow for job in partial.left))
    return text, {"flows": flows, "links": [problem.arcs[link] for link in needs]}


def impossible(scenario: Scenario) -> bool:
    """Whether no sequence of reroutes can work, over any paths and in any parts.

    A full link can be relieved only if some flow on it can send a sliver another way, over links
    that have room or can be relieved in turn. One that never can keeps the traffic that it has,
    so the update is impossible if it asks for other traffic there. The same holds backward.
    """
    flows = scenario.flows
    pairs = [(loads(flow.old), loads(flow.new)) for flow in flows]
    rounding = {arc: tolerance(bps) for arc, bps in scenario.network.capacity.items()}
    changing = {
        arc
        for old, new in pairs
        for arc in old | new
        if abs(old.get(arc, 0) - new.get(arc, 0)) > rounding[arc]
    }
    free = residual_capacity(scenario)
    for side in (FORWARD, BACKWARD):
        full = {arc for arc, bps in free.items() if bps <= rounding[arc]}
        count = 0
        while full & changing and count != len(full):
            count = len(full)
            for flow, pair in zip(flows, pairs, strict=True):
                carried = {arc for arc, bps in pair[side].items() if bps}
                for arc in carried & full:
                    if _relievable(scenario.network.neighbours, flow, arc, carried, full):
                        full.remove(arc)
        if full & changing:
            return True
        for old, new in pairs:
            for arc in old | new:
                free[arc] += old.get(arc, 0) - new.get(arc, 0)
    return False


def _relievable(
    neighbours: Mapping[str, Iterable[str]], flow: Flow, arc: Arc, carried: set[Arc], full: set[Arc]
) -> bool:
    """Whether there is a way around the link, over links with room or against the flow's own."""
    if not flow.old or not flow.new:
        return True
    reached, stack = {arc[0]}, [arc[0]]
    while stack and arc[1] not in reached:
        here = stack.pop()
        for to in neighbours[here]:
            if to not in reached and ((here, to) not in full or (to, here) in carried):
                reached.add(to)
                stack.append(to)
    return arc[1] in reached
