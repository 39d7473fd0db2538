"""Fresh tags for switches that cannot prove a change in force.

Such a switch may go on using an old version of a rule after it has confirmed the new one, and keeps
retired rules for packets that are late. A new lane must therefore never write over a rule that was
in use a moment ago. Where it would, it gets a tag of its own. Then any mix of old and new versions
leads every packet to its last switch, and meets no rule twice.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain, pairwise

from global_ctl.model import Node, Route
from global_ctl.plan import Move, Plan

Recent = Mapping[Node, Node | None]
"""One flow's rules that have lately been retired or changed. Each has its one hop, if it had no
other in that time: a new lane may then take the rule over as it stands."""


class _NoTagLeft(Exception):
    pass


def retag(plan: Plan, recent: Mapping[str, Recent], max_tag: int) -> Plan:
    """The plan with fresh tags wherever they are needed. A flow for which there are too few keeps
    its tags, and relies on the switches' `settle_ms`; the notes count those."""
    in_force = {flow.id: flow.old for flow in plan.scenario.flows}
    by_flow: dict[str, list[Move]] = defaultdict(list)
    for move in plan.moves:
        by_flow[move.flow].append(move)
    retagged, timed = {}, 0
    for flow, moves in by_flow.items():
        tags = _FlowTags(in_force[flow], recent.get(flow, {}), max_tag)
        try:
            retagged[flow] = iter([tags.make(move) for move in moves])
        except _NoTagLeft:
            retagged[flow], timed = iter(moves), timed + 1
    stages = [
        replace(stage, moves=tuple([next(retagged[move.flow]) for move in stage.moves]))
        for stage in plan.stages
    ]
    notes = {**plan.notes, "flows_short_of_tags": timed} if timed else plan.notes
    return replace(plan, stages=tuple(stages), notes=notes)


def touched_rules(plan: Plan) -> dict[str, dict[Node, Node | None]]:
    """For each flow, the rules that the plan retires or changes, as in `Recent`."""
    touched: dict[str, dict[Node, Node | None]] = defaultdict(dict)
    for move in plan.moves:
        rules = touched[move.flow]
        for lane in move.old:
            head, *rest = zip(lane.path, lane.tags, strict=True)
            rules[head] = None
            for node, hop in pairwise(rest):
                rules[node] = hop if rules.get(node, hop) == hop else None
    return touched


class _FlowTags:
    """Follows one flow's moves in rank order, and gives each planned rule its real tag."""

    def __init__(self, routes: Iterable[Route], recent: Recent, max_tag: int) -> None:
        self._recent, self._max_tag = recent, max_tag
        self._weights: Counter[Node] = Counter()
        """Of the planned rules that are in use."""
        self._tags: dict[Node, int] = {}
        """Only those that differ from the plan's."""
        for route in routes:
            self._book(route, 1)
        self._taken = set(self._weights)
        """The real rules that are, or have been, in use in this update."""

    def make(self, move: Move) -> Move:
        old = tuple([self._renamed(lane) for lane in move.old])
        new = tuple([self._open(lane) for lane in move.new])
        for lane in move.old:
            self._book(lane, -1)
        return move if (old, new) == (move.old, move.new) else replace(move, old=old, new=new)

    def _open(self, lane: Route) -> Route:
        nodes = list(zip(lane.path, lane.tags, strict=True))
        if fresh := [i for i in range(1, len(nodes) - 1) if not self._weights[nodes[i]]]:
            planned = lane.tags[fresh[0]]
            for tag in chain([planned], range(self._max_tag + 1)):
                for i in fresh:
                    self._tags.pop(nodes[i], None)
                    if tag != lane.tags[i]:
                        self._tags[nodes[i]] = tag
                if self._is_clear(self._renamed(lane), fresh):
                    break
            else:
                raise _NoTagLeft
            self._taken.update((lane.path[i], tag) for i in fresh)
        self._book(lane, 1)
        return self._renamed(lane)

    def _is_clear(self, lane: Route, fresh: Sequence[int]) -> bool:
        for i in fresh:
            node, hop = (lane.path[i], lane.tags[i]), (lane.path[i + 1], lane.tags[i + 1])
            if node in self._taken or self._recent.get(node, hop) != hop:
                return False
        return True

    def _renamed(self, lane: Route) -> Route:
        if not self._tags:
            return lane
        nodes = zip(lane.path, lane.tags, strict=True)
        return lane._replace(tags=tuple([self._tags.get(node, node[1]) for node in nodes]))

    def _book(self, lane: Route, sign: int) -> None:
        for node in lane.inner_nodes:
            self._weights[node] += sign * lane.weight
