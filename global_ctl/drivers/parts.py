"""Cutting a plan into each switch's part: one InstallUpdate for each switch and stage."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import pairwise

from global_ctl.errors import Refusal
from global_ctl.model import Arc, arc_name
from global_ctl.plan import Move, Plan
from global_ctl.planning.capacity import residual_capacity
from protocol.messages import InstallUpdate, Step, Wait
from protocol.rules import Match

_new_step = partial(tuple.__new__, Step)
"""A third of the cost of `Step(*row)`, in the planner's hottest loop."""


def install_updates(plan: Plan, update: int, ranked: bool = True) -> list[dict[str, InstallUpdate]]:
    """For each stage, the message for each switch that has a part in it.

    No strategy is trusted: unless `ranked` is off, an order in which a move does not fit is
    refused here.
    """
    residual = residual_capacity(plan.scenario)
    matches = {flow.id: flow.match for flow in plan.scenario.flows if flow.match}
    return [
        _stage(update, number, stage.moves, residual, matches, ranked)
        for number, stage in enumerate(plan.stages)
    ]


def _stage(
    update: int,
    number: int,
    moves: Sequence[Move],
    residual: dict[Arc, int],
    matches: Mapping[str, Match],
    ranked: bool,
) -> dict[str, InstallUpdate]:
    start = dict(residual)
    joins: dict[str, list[Step]] = defaultdict(list)
    leaves: dict[str, list[Step]] = defaultdict(list)
    waits: dict[str, list[Wait]] = defaultdict(list)
    for switch, wait in _waits(moves):
        waits[switch].append(wait)
    watched = {(w.after, w.sender, switch) for switch, ws in waits.items() for w in ws if w.sender}
    for rank, move in enumerate(moves):
        net, flow = move.net_load(), move.flow
        for sign, lanes, steps in ((1, move.new, joins), (-1, move.old, leaves)):
            lane = -1
            for path, tags, weight, _ in lanes:
                lane, previous, end, i = lane + 1, "", path[-1], 0
                for arc in pairwise(path):
                    switch, to = arc
                    # The first step over a link books the move's whole gain or loss there.
                    if (bps := sign * net[arc]) > 0:
                        residual[arc] = left = residual[arc] - net[arc]
                        net[arc] = 0
                        if left < 0 < sign and ranked:
                            raise Refusal(f"the plan overloads {arc_name(arc)} with flow {flow}")
                    else:
                        bps = 0
                    last = to == end and (sign > 0 or (rank, switch, to) not in watched)
                    row = rank, lane, flow, tags[i], to, tags[i + 1], weight, bps, previous, last
                    steps[switch].append(_new_step(row))
                    previous, i = switch, i + 1
    return {
        switch: InstallUpdate(
            update,
            number,
            tuple(joins[switch]),
            tuple(leaves[switch]),
            tuple(waits[switch]),
            {step.to: start[switch, step.to] for step in joins[switch]},
            {s.flow: matches[s.flow] for s in joins[switch] if s.flow in matches}
            if matches
            else {},
        )
        for switch in [*(joins | leaves)]
    }


def _waits(moves: Sequence[Move]) -> Iterator[tuple[str, Wait]]:
    for rank, move in enumerate(moves):
        for earlier in move.after:
            before = moves[earlier]
            held = {node for lane in before.old for node in lane.inner_nodes}
            switches = {s for lane in move.new for s, tag in lane.inner_nodes if (s, tag) in held}
            if move.head == before.head or any(move.head in x.path[:-1] for x in before.old):
                switches.add(move.head)
            else:
                sender = next(x.path[-2] for x in before.old if x.path[-1] == move.head)
                yield move.head, Wait(rank, earlier, sender)
            for switch in sorted(switches):
                yield switch, Wait(rank, earlier, "")
