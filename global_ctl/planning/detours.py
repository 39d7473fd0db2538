"""Breaking a deadlock by detours: moving stuck segments onto spare paths, one at a time, so that
others can pass."""

from collections import defaultdict
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from math import inf

from global_ctl.model import Arc, Flow, Network, Path, Route, Scenario, lane_tags
from global_ctl.options import Options
from global_ctl.paths import path_through
from global_ctl.plan import Move, Segment, Shift
from global_ctl.planning.order import Stuck, order, whole_moves
from global_ctl.planning.search.jobs import BACKWARD, FORWARD, Job, Problem
from global_ctl.planning.search.partial_order import PartialOrder
from global_ctl.planning.segments import rules_of

_WORK = 12_000
"""Jobs, over all rounds. Each round searches for an order anew."""
_MAX_ROUNDS = 40
_CANDIDATES = 30
_PARTS = 1, 2, 8, 64
"""A spare path may take the whole of a segment, or one part in so many."""


class Detours:
    """The detours of one plan. Those of one flow get tags and switches of their own."""

    def __init__(
        self, network: Network, flows: Mapping[str, Flow], segments: Iterable[Shift] = ()
    ) -> None:
        self._network = network
        self._flows = flows
        self._lanes: dict[str, list[Route]] = {}
        self._planned: dict[str, list[Route]] = defaultdict(list)
        for segment in segments:
            self._planned[segment.flow] += segment.new

    def path(
        self, move: Move, room: Mapping[Arc, int], bps: int, avoid: Container[Arc] = ()
    ) -> Path | None:
        """The quickest path between the move's ends that has `bps` of room, if there is one.

        It keeps off the rest of the flow, so that no packet meets a switch twice, and passes the
        waypoints that the move does. The move's old links need no room. A piece of a tangle, whose
        lanes end apart, has none.
        """
        flow, old = self._flows[move.flow], move.old[0].path
        if old[-1] != move.new[0].path[-1]:
            return None
        ends = {old[0], old[-1]}
        others = [x for x in self._lanes.get(flow.id, ()) if {x.path[0], x.path[-1]} != ends]
        closed = {switch for lane in others for switch in lane.path}
        for path in (route.path for route in flow.old + flow.new):
            if ends <= set(path):
                closed.update(path[: path.index(old[0])], path[path.index(old[-1]) + 1 :])
        stops = (old[0], *(x for x in old[1:-1] if x in flow.waypoints), old[-1])
        held, delay = set(pairwise(old)), self._network.delay

        def cost(arc: Arc) -> float:
            return delay[arc] if arc not in avoid and (arc in held or room[arc] >= bps) else inf

        found = path_through(self._network.neighbours, cost, stops, closed)
        return None if found in (old, move.new[0].path) else found

    def legs(self, move: Move, path: Path) -> tuple[Move, Move]:
        """The move onto the spare path, and the one from there. The second must name the first's
        rank in `after`."""
        (old,), lanes = move.old, self._lanes.setdefault(move.flow, [])
        taken = rules_of(self._flows[move.flow])
        taken.update(
            node
            for lane in (*lanes, *move.new, *self._planned[move.flow])
            for node in lane.inner_nodes
        )
        lanes.append(
            old._replace(path=path, tags=lane_tags(path, taken, old.tags[0], old.tags[-1]))
        )
        spare = (lanes[-1],)
        return (
            Move(move.flow, move.old, spare, move.segment, detour=True),
            Move(move.flow, spare, move.new, move.segment),
        )


def order_with_detours(
    scenario: Scenario, segments: Sequence[Segment], residual: Mapping[Arc, int], options: Options
) -> list[Move] | None:
    detours = Detours(scenario.network, {flow.id: flow for flow in scenario.flows}, segments)
    moves = whole_moves(segments)
    splittable = [options.split and segment.splittable for segment in segments]
    work = _WORK
    for _ in range(_MAX_ROUNDS):
        problem = Problem(scenario.network, moves, splittable, residual, options.weight_steps)
        try:
            return order(problem, solver=False).moves()
        except Stuck as stuck:
            partial = stuck.partial.copy()
        work -= len(problem.jobs)
        partial.fill(list(partial.left), FORWARD)
        choice = _choose(problem, partial, detours, residual) if work > 0 else None
        if not choice:
            break
        job, weight, path = choice
        index, aside = problem.jobs.index(job), job.move
        if weight < job.weight:
            aside, rest = (piece.move for piece in problem.split(job, weight))
            moves.append(rest)
            splittable.append(True)
        moves[index], back = detours.legs(aside, path)
        moves.append(replace(back, after=(index,)))
        splittable.append(False)
    return None


def _choose(
    problem: Problem, partial: PartialOrder, detours: Detours, residual: Mapping[Arc, int]
) -> tuple[Job, int, Path] | None:
    """The job to move aside, how much of it, and where: that which lets the most others pass."""
    room = dict(residual)
    for job in partial.placed[FORWARD]:
        for arc, bps in job.move.net_load().items():
            room[arc] -= bps
    free = partial.free[FORWARD]
    wanted = {
        link for job in partial.left for link, bps, _ in job.uses[FORWARD] if bps > free[link]
    }
    holders = [
        job
        for job in partial.left
        if len(job.move.old) == 1 == len(job.move.new)
        and not any(job.follows)
        and any(link in wanted for link, _, _ in job.uses[BACKWARD])
    ]
    holders = sorted(holders, key=lambda job: -job.bps)[:_CANDIDATES]
    for parts in _PARTS:
        found = []
        for job in holders:
            weight = (
                job.weight if parts == 1 else job.weight // parts // problem.unit * problem.unit
            )
            if not weight or (parts > 1 and not job.splittable):
                continue
            bps = -(-job.bps * weight // job.weight)
            held = [problem.arcs[link] for link, _, _ in job.uses[BACKWARD] if link in wanted]
            # Best is a path that others do not wait for; any that leaves a wanted link may do.
            for avoid in ({problem.arcs[link] for link in wanted}, *({arc} for arc in held)):
                if path := detours.path(job.move, room, bps, avoid):
                    left = _left_after(problem, partial, job, bps, path)
                    found.append(((left, len(path), bps), (job, weight, path)))
        if found:
            return min(found, key=lambda pair: pair[0])[1]
    return None


def _left_after(problem: Problem, partial: PartialOrder, job: Job, bps: int, path: Path) -> int:
    """The volume that would still be stuck, with this much of the job on the spare path."""
    trial, lane = partial.copy(), job.move.old[0]._replace(bps=bps)
    net = Move(job.move.flow, (lane,), (lane._replace(path=path),), 0).net_load()
    for link, arc in enumerate(problem.arcs):
        trial.free[FORWARD][link] -= net.get(arc, 0)
    del trial.left[job]
    trial.fill(list(trial.left), FORWARD)
    return sum(each.bps for each in trial.left)
