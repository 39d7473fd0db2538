"""A feasible ranked order: whole moves if they will do, then splits, then a linear program."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from global_ctl.errors import Refusal
from global_ctl.model import Arc, Network
from global_ctl.options import Options
from global_ctl.plan import Move, Segment
from global_ctl.planning.refusals import blockage
from global_ctl.planning.search.jobs import BACKWARD, FORWARD, Job, Problem, ranked_moves
from global_ctl.planning.search.partial_order import PartialOrder
from global_ctl.planning.search.pipelining import pipeline
from global_ctl.planning.search.scheduler import Schedule, schedule
from global_ctl.planning.search.splitting import can_start, split_greedily
from global_ctl.planning.search.steps import move_in_steps
from global_ctl.planning.search.tuning import bound_ms, first_guess, tune
from global_ctl.planning.search.whole import exhaustive_search, lagrangian_search
from global_ctl.planning.steady import Steady

FEW_JOBS = 500
"""Up to this many, an update that needs splits is planned several ways and the best is kept."""


class Stuck(Refusal):
    """No order was found for the moves on their own lanes."""

    def __init__(self, problem: Problem, partial: PartialOrder, exhausted: bool) -> None:
        text, details = blockage(problem, partial)
        super().__init__(f"no safe order found: {text}", {"proven": False, **details})
        self.problem, self.partial = problem, partial
        self.exhausted = exhausted
        """Every order of whole moves was tried."""


@dataclass(frozen=True)
class Order:
    problem: Problem
    idle: Sequence[Job]
    """The jobs that touch no scarce link and wait for no other. They go first."""
    rest: Schedule
    bound_ms: float

    @property
    def splits(self) -> bool:
        return len(self.idle) + len(self.rest.flips) > len(self.problem.jobs)

    def moves(self) -> list[Move]:
        """By rank."""
        return ranked_moves([*self.idle, *self.rest.flips])

    def pipelined(self) -> "Order":
        """With more splits, where they make it quicker."""
        return replace(self, rest=pipeline(self.problem, self.rest, self.bound_ms))


def find_order(
    network: Network, segments: Sequence[Segment], residual: Mapping[Arc, int], options: Options
) -> list[Move]:
    """Moves that carry out `segments` on their own lanes, by rank. Raises `Stuck`."""
    return order(problem_of(network, segments, residual, options), solver=True).moves()


def problem_of(
    network: Network,
    segments: Sequence[Segment],
    residual: Mapping[Arc, int],
    options: Options,
    steady: Steady | None = None,
) -> Problem:
    splittable = [options.split and segment.splittable for segment in segments]
    moves = whole_moves(segments)
    return Problem(network, moves, splittable, residual, options.weight_steps, steady)


def whole_moves(segments: Sequence[Segment]) -> list[Move]:
    return [
        Move(x.flow, x.old, x.new, index, () if x.after is None else (x.after,))
        for index, x in enumerate(segments)
    ]


def order(problem: Problem, solver: bool) -> Order:
    """Raises `Stuck`. A caller that searches many times goes without the `solver`."""
    idle = [job for job in problem.jobs if not (any(job.uses) or any(job.follows))]
    jobs = [job for job in problem.jobs if any(job.uses) or any(job.follows)]
    start, goal = problem.free[FORWARD], bound_ms(problem)
    guess = schedule(first_guess(jobs), FORWARD, start)
    found = (
        [guess]
        if guess.complete
        else [schedule(x, FORWARD, start) for x in _orders(problem, jobs, solver)]
    )
    tuned = (tune(problem, x, goal, effort=1 / len(found)) for x in found)
    return Order(problem, idle, min(tuned, key=lambda x: (x.end_ms, len(x.flips))), goal)


def reorder(problem: Problem) -> list[Move]:
    """A quicker order for jobs that fit in the order in which they stand."""
    tries = (
        schedule(x, FORWARD, problem.free[FORWARD])
        for x in (first_guess(problem.jobs), problem.jobs)
    )
    best = min((x for x in tries if x.complete), key=lambda x: x.end_ms)
    return ranked_moves(list(tune(problem, best, bound_ms(problem)).flips))


def _orders(problem: Problem, jobs: Sequence[Job], solver: bool) -> Iterator[list[Job]]:
    """At least one order in which every job fits. Raises `Stuck`."""
    partial = PartialOrder.of(problem, jobs)
    partial.place_unconstrained()
    if not can_start(problem, partial):
        raise Stuck(problem, partial, exhausted=True)
    stuck = lagrangian_search(partial)
    tried = exhaustive_search(partial) if stuck.left else stuck
    if tried and not tried.left:
        yield tried.order()
        return
    found = False
    for start in dict.fromkeys((stuck, partial)) if any(x.splittable for x in partial.left) else ():
        for side in (FORWARD, BACKWARD):
            if not found or len(jobs) <= FEW_JOBS:
                done = split_greedily(problem, start, side)
                if not done.left:
                    found = True
                    yield done.order()
    if found:
        return
    if solver and (tried is None or any(job.splittable for job in partial.left)):
        for start in dict.fromkeys((stuck, partial)):
            if stepped := move_in_steps(problem, start):
                yield stepped.order()
                return
    raise Stuck(problem, stuck, exhausted=tried is partial)
