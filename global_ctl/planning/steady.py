"""The rules that an update leaves as they are, though the share of traffic on them changes."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Set
from itertools import pairwise

from global_ctl.model import Flow, Node, Route
from global_ctl.plan import Shift

Steady = Mapping[str, Set[Node]]
"""By flow. No GoodToMove need vouch for these rules, and no Removing need retire them."""


def steady_rules(flows: Iterable[Flow], shifts: Iterable[Shift]) -> Steady:
    """Those that are in force from start to end with one hop, in whatever order the shifts go."""
    spread = {flow.id: flow for flow in flows if len(flow.old) > 1 or len(flow.new) > 1}
    by_flow: dict[str, list[Shift]] = defaultdict(list)
    for shift in shifts if spread else ():
        if shift.flow in spread:
            by_flow[shift.flow].append(shift)
    return {name: _steady(spread[name].old, own) for name, own in by_flow.items()}


def _steady(in_force: tuple[Route, ...], shifts: list[Shift]) -> set[Node]:
    leaving = [lane for shift in shifts for lane in shift.old]
    joining = [lane for shift in shifts for lane in shift.new]
    least: Counter[Node] = Counter()
    for sign, lanes in ((1, in_force), (-1, leaving)):
        for lane in lanes:
            for node in lane.inner_nodes:
                least[node] += sign * lane.weight
    return (+least).keys() - forks([*in_force, *leaving, *joining])


def forks(lanes: Iterable[Route]) -> set[Node]:
    """The rules at which these lanes part ways."""
    hops: dict[Node, Node] = {}
    return {
        node
        for lane in lanes
        for node, hop in pairwise(zip(lane.path, lane.tags, strict=True))
        if hops.setdefault(node, hop) != hop
    }
