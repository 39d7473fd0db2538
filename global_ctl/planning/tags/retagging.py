"""Fresh tags for switches that cannot prove a change in force.

Such a switch may go on using an old version of a rule after it has confirmed the new one, and keeps
retired rules for packets that are late. A new lane must therefore never write over a rule that was
in use a moment ago. Where it would, it gets a tag of its own. Then any mix of old and new versions
leads every packet to its last switch, and meets no rule twice.

The same pass keeps a flow's lanes clear of its rivals'. A flow reaches its last switch with one tag
for as long as it lasts, whatever its strategy planned.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain, pairwise

from global_ctl.errors import Refusal
from global_ctl.model import Flow, Node, Route, Scenario
from global_ctl.plan import Kind, Move, Plan, Segment, Stage
from global_ctl.planning.segments import rules_of
from global_ctl.planning.tags.claims import Claims, Recent, RetiredRules


class _NoTagLeft(Exception):
    pass


def retag(plan: Plan, retired: Mapping[str, RetiredRules] | None, max_tag: int) -> Plan:
    """The plan with fresh tags wherever they are needed. `retired` is None for switches that prove
    their changes: only flows with rivals are then looked at.

    A flow for which there are too few tags keeps the planned ones, and relies on the switches'
    `settle_ms`; the notes count those. If that would mix it up with a rival, the plan is refused.
    """
    by_flow: dict[str, list[Move]] = defaultdict(list)
    for move in plan.moves:
        by_flow[move.flow].append(move)
    moving = [flow for flow in plan.scenario.flows if flow.id in by_flow]
    claims = Claims(plan.scenario.flows, moving, retired or {})
    if retired is None and not claims.rivals and not any(map(_end_tag, moving)):
        return plan
    claims.claim_in_force()
    timed = 0
    for flow in moving:
        recent = retired[flow.id].hops if retired and flow.id in retired else {}
        alone = flow.id not in claims.rivals and not _end_tag(flow)
        if alone and (retired is None or _is_clear(flow, by_flow[flow.id], recent)):
            continue
        try:
            by_flow[flow.id] = _FlowTags(flow, recent, claims, max_tag).make(by_flow[flow.id])
        except _NoTagLeft:
            _check_as_planned(flow, by_flow[flow.id], claims, max_tag)
            timed += 1
        if flow.id in claims.rivals:
            claims.claim(flow, (lane for move in by_flow[flow.id] for lane in move.new))
    in_turn = {flow: iter(moves) for flow, moves in by_flow.items()}
    stages = [
        replace(stage, moves=tuple([next(in_turn[move.flow]) for move in stage.moves]))
        for stage in plan.stages
    ]
    notes = {**plan.notes, "flows_short_of_tags": timed} if timed else plan.notes
    return replace(plan, stages=tuple(stages), notes=notes)


def make_way(scenario: Scenario, retired: Mapping[str, RetiredRules]) -> Plan | None:
    """What must come before the scenario's update, if anything: a flow that is added would take the
    packets of any rival that reaches its first switch untagged. Those get tags, on their paths."""
    added = [flow for flow in scenario.flows if flow.new and not flow.old]
    if not added:
        return None
    claims = Claims(scenario.flows, added, retired)
    in_force = {flow.id: replace(flow, new=flow.old) for flow in scenario.flows if flow.old}
    displaced = [in_force[flow.id] for flow in claims.displaced() if flow.id in in_force]
    if not displaced:
        return None
    claims = Claims(scenario.flows, [*added, *displaced], retired)
    claims.claim_in_force()
    segments = []
    for flow in displaced:
        own = rules_of(flow).union(retired[flow.id].hops if flow.id in retired else ())
        segments.append(Segment(flow.id, flow.old, claims.fresh_routes(flow, own), Kind.TAGGED))
    moves = tuple(Move(x.flow, x.old, x.new, index) for index, x in enumerate(segments))
    at_rest = replace(scenario, flows=tuple(in_force.values()), sections={})
    return Plan(at_rest, tuple(segments), (Stage(moves),))


def _end_tag(flow: Flow) -> int:
    return flow.old[0].tags[-1] if flow.old else 0


def _is_clear(flow: Flow, moves: Sequence[Move], recent: Recent) -> bool:
    """The usual case, found quickly: one move, onto rules that nothing has used."""
    if len(moves) > 1:
        return False
    used = rules_of(flow).union(recent)
    return all(used.isdisjoint(lane.inner_nodes) for lane in moves[0].new)


def _check_as_planned(flow: Flow, moves: Sequence[Move], claims: Claims, max_tag: int) -> None:
    lanes, barred = [lane for move in moves for lane in move.new], claims.barred_rules(flow)
    end = _end_tag(flow) if flow.old else claims.end_tag(flow)
    if end or any(node in barred for lane in lanes for node in lane.inner_nodes):
        have = f"tags up to {max_tag}" if max_tag else "no tags"
        raise Refusal(
            f"flow {flow.id} needs a tag that no flow with an overlapping match has, and the "
            f"switches have {have}",
            {"proven": False, "flows": [flow.id, *sorted(claims.rivals.get(flow.id, ()))]},
        )


def touched_rules(plan: Plan) -> dict[str, dict[Node, Node | None]]:
    """For each flow, the rules that the plan retires or changes, as in `Recent`."""
    first = {flow.id: flow.ends[0] for flow in plan.scenario.flows if flow.old}
    touched: dict[str, dict[Node, Node | None]] = defaultdict(dict)
    for move in plan.moves:
        rules = touched[move.flow]
        for lane in move.old:
            head, *rest = zip(lane.path, lane.tags, strict=True)
            if head[0] != first.get(move.flow):
                rules[head] = None
            for node, hop in pairwise(rest):
                rules[node] = hop if rules.get(node, hop) == hop else None
    return touched


class _FlowTags:
    """Follows one flow's moves in rank order, and gives each planned rule its real tag."""

    def __init__(self, flow: Flow, recent: Recent, claims: Claims, max_tag: int) -> None:
        self._recent, self._max_tag = recent, max_tag
        self._last = flow.ends[1]
        self._end_tag = _end_tag(flow) if flow.old else claims.end_tag(flow)
        self._weights: Counter[Node] = Counter()
        """Of the planned rules that are in use."""
        self._tags: dict[Node, int] = {}
        """Only those that differ from the plan's."""
        for route in flow.old:
            self._book(route, 1)
        self._taken = claims.barred_rules(flow).union(self._weights)
        """The real rules that are, or have been, in use in this update, and the rivals'."""

    def make(self, moves: Sequence[Move]) -> list[Move]:
        if self._end_tag > self._max_tag:
            raise _NoTagLeft
        if self._end_tag:
            self._tags[self._last, 0] = self._end_tag
        return [self._make(move) for move in moves]

    def _make(self, move: Move) -> Move:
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
