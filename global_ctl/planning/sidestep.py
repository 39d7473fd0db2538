"""Breaking a deadlock by detours: moving some of the stuck segments aside, one at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from global_ctl.model import Arc, Path, Scenario
from global_ctl.options import Options
from global_ctl.plan import Move, Segment
from global_ctl.planning.detours import Detours
from global_ctl.planning.order import Stuck, order, whole_moves
from global_ctl.planning.search.core import Core
from global_ctl.planning.search.jobs import BACKWARD, FORWARD, Job, Problem

_WORK = 12_000
"""Jobs, over all rounds. Each round searches for an order anew."""
_MAX_ROUNDS = 40
_CANDIDATES = 30
_PARTS = 1, 2, 8, 64
"""A spare path may take the whole of a segment, or one part in so many."""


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
            return order(problem, solver=False)
        except Stuck as stuck:
            core = stuck.core.copy()
        work -= len(problem.jobs)
        core.fill(list(core.left), FORWARD)
        choice = _choose(problem, core, detours, residual) if work > 0 else None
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
    problem: Problem, core: Core, detours: Detours, residual: Mapping[Arc, int]
) -> tuple[Job, int, Path] | None:
    """The job to move aside, how much of it, and where: that which lets the most others pass."""
    room = dict(residual)
    for job in core.placed[FORWARD]:
        for arc, bps in job.move.net_load().items():
            room[arc] -= bps
    free = core.free[FORWARD]
    wanted = {link for job in core.left for link, bps, _ in job.uses[FORWARD] if bps > free[link]}
    holders = [
        job
        for job in core.left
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
                    left = _left_after(problem, core, job, bps, path)
                    found.append(((left, len(path), bps), (job, weight, path)))
        if found:
            return min(found, key=lambda pair: pair[0])[1]
    return None


def _left_after(problem: Problem, core: Core, job: Job, bps: int, path: Path) -> int:
    """The volume that would still be stuck, with this much of the job on the spare path."""
    trial, lane = core.copy(), job.move.old[0]._replace(bps=bps)
    net = Move(job.move.flow, (lane,), (lane._replace(path=path),), 0).net_load()
    for link, arc in enumerate(problem.arcs):
        trial.free[FORWARD][link] -= net.get(arc, 0)
    del trial.left[job]
    trial.fill(list(trial.left), FORWARD)
    return sum(each.bps for each in trial.left)
