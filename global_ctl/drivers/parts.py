"""Cutting a plan into each switch's part: one InstallUpdate for each switch and stage."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise

from global_ctl.errors import Refusal
from global_ctl.model import Arc, Node, Route, Scenario, arc_name
from global_ctl.plan import Move, Plan
from global_ctl.planning.capacity import residual_capacity
from global_ctl.planning.dependencies import scarce_links
from global_ctl.planning.steady import Steady, steady_rules
from protocol.messages import InstallUpdate, Step, Wait

_new_step = partial(tuple.__new__, Step)
"""A third of the cost of `Step(*row)`, in the planner's hottest loop."""


def install_updates(plan: Plan, update: int, ranked: bool = True) -> list[dict[str, InstallUpdate]]:
    """For each stage, the message for each switch that has a part in it.

    No strategy is trusted: unless `ranked` is off, an order in which a move does not fit is
    refused here.
    """
    residual = residual_capacity(plan.scenario)
    # A later stage relies on Removing having followed an earlier one's packets.
    alone = ranked and len(plan.stages) == 1
    steady = steady_rules(plan.scenario.flows, plan.moves) if alone else {}
    stages = []
    for number, stage in enumerate(plan.stages):
        builder = _StageBuilder(residual, stage.moves, ranked, steady)
        stages.append(builder.messages(update, number, plan.scenario))
    return stages


class _StageBuilder:
    """Each switch's steps and waits for one stage. It books the moves against `residual`.

    A lane's signals go no farther than its last rule that changes, or its last scarce link. The
    switches beyond only correct their record of a rule's weight, each as a move of its own.
    """

    def __init__(
        self, residual: dict[Arc, int], moves: Sequence[Move], ranked: bool, steady: Steady
    ) -> None:
        self._start, self._residual, self._ranked = dict(residual), residual, ranked
        self._joins: dict[str, list[Step]] = defaultdict(list)
        self._leaves: dict[str, list[Step]] = defaultdict(list)
        self._waits: dict[str, list[Wait]] = defaultdict(list)
        self._awaited: set[tuple[int, str, str]] = set()
        """The moves and links over which Removing must reach even the last switch of a lane."""
        for switch, wait in _waits(moves):
            self._waits[switch].append(wait)
            self._awaited.add((wait.after, wait.sender, switch))
        nets = [move.net_load() for move in moves]
        waiting = {move.flow for move in moves if move.after}
        self._steady = {flow: rules for flow, rules in steady.items() if flow not in waiting}
        self._scarce = set(scarce_links(nets, residual) if self._steady else ())
        self._reweighted: Counter[tuple[str, Node, Node]] = Counter()
        for rank, (move, unbooked) in enumerate(zip(moves, nets, strict=True)):
            for index, lane in enumerate(move.new):
                self._add_lane(rank, index, move.flow, lane, unbooked, joining=True)
            for index, lane in enumerate(move.old):
                self._add_lane(rank, index, move.flow, lane, unbooked, joining=False)
        for rank, ((flow, (switch, tag), hop), gain) in enumerate(
            self._reweighted.items(), len(moves)
        ):
            if gain:
                step = Step(rank, 0, flow, tag, *hop, abs(gain), 0, "", True)
                (self._joins if gain > 0 else self._leaves)[switch].append(step)

    def messages(self, update: int, stage: int, scenario: Scenario) -> dict[str, InstallUpdate]:
        messages = {}
        for switch in [*(self._joins | self._leaves)]:
            joins, match_of = self._joins[switch], scenario.matches_at(switch)
            messages[switch] = InstallUpdate(
                update,
                stage,
                tuple(joins),
                tuple(self._leaves[switch]),
                tuple(self._waits[switch]),
                residual={step.to: self._start[switch, step.to] for step in joins},
                matches={x.flow: match for x in joins if (match := match_of(x.flow))},
            )
        return messages

    def _add_lane(
        self, rank: int, index: int, flow: str, lane: Route, unbooked: dict[Arc, int], joining: bool
    ) -> None:
        """The first step over a link books the move's whole gain or loss there."""
        if flow in self._steady:
            lane = self._signalled(flow, lane, unbooked, 1 if joining else -1)
        path, tags, weight, _ = lane
        steps, previous = self._joins if joining else self._leaves, ""
        for i, arc in enumerate(pairwise(path)):
            switch, to = arc
            bps = unbooked[arc] if joining else -unbooked[arc]
            if bps > 0:
                self._residual[arc] -= unbooked[arc]
                unbooked[arc] = 0
                if joining and self._ranked and self._residual[arc] < 0:
                    raise Refusal(f"the plan overloads {arc_name(arc)} with flow {flow}")
            else:
                bps = 0
            last = to == path[-1] and (joining or (rank, switch, to) not in self._awaited)
            row = rank, index, flow, tags[i], to, tags[i + 1], weight, bps, previous, last
            steps[switch].append(_new_step(row))
            previous = switch

    def _signalled(self, flow: str, lane: Route, unbooked: dict[Arc, int], sign: int) -> Route:
        """The start of the lane that needs signals. The rest is noted as reweighted."""
        nodes = list(zip(lane.path, lane.tags, strict=True))
        while len(nodes) > 2 and nodes[-2] in self._steady[flow]:
            arc = nodes[-2][0], nodes[-1][0]
            if arc in self._scarce and sign * unbooked[arc] > 0:
                break
            hop = nodes.pop()
            self._reweighted[flow, nodes[-1], hop] += sign * lane.weight
        return lane._replace(path=lane.path[: len(nodes)], tags=lane.tags[: len(nodes)])


def _waits(moves: Sequence[Move]) -> Iterator[tuple[str, Wait]]:
    """Where each move must wait for an earlier one: at its head, and at each rule that it takes
    over from that one."""
    for rank, move in enumerate(moves):
        for earlier in move.after:
            before = moves[earlier]
            held = {node for lane in before.old for node in lane.inner_nodes}
            switches = {s for lane in move.new for s, tag in lane.inner_nodes if (s, tag) in held}
            if move.head == before.head or any(move.head in x.path[:-1] for x in before.old):
                switches.add(move.head)
            else:
                # The earlier move ends at this head and has no step there, so Removing must tell.
                sender = next(x.path[-2] for x in before.old if x.path[-1] == move.head)
                yield move.head, Wait(rank, earlier, sender)
            for switch in sorted(switches):
                yield switch, Wait(rank, earlier, "")
