"""Moves as the search sees them: what each takes and frees of the scarce links, and when."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from global_ctl.model import Arc, Network, Node, Route
from global_ctl.plan import Move
from global_ctl.planning.dependencies import scarce_links
from global_ctl.planning.steady import Steady
from global_ctl.tolerance import tolerance
from protocol.rules import WHOLE

FORWARD, BACKWARD = 0, 1


Use = tuple[int, int, float]
"""A scarce link's index, the bits per second, and the delay along the lane from the head."""


@dataclass(slots=True, eq=False)
class Job:
    """Each pair is indexed by side: first for the new lanes, then for the old."""

    move: Move
    uses: tuple[list[Use], list[Use]]
    reach_ms: tuple[float, float]
    """From the controller to the head by way of the lanes' switches, at the longest. The first is
    the earliest flip, and the second is the time from the flip to the last report."""
    splittable: bool
    follows: list["Job | None"]
    """The job that must go first, from either side."""
    gap_ms: list[float]
    """The least time from that job's flip to this one's."""

    @property
    def weight(self) -> int:
        return sum(lane.weight for lane in self.move.old or self.move.new)

    @property
    def bps(self) -> int:
        return sum(lane.bps for lane in self.move.old or self.move.new)


class Problem:
    def __init__(
        self,
        network: Network,
        moves: Sequence[Move],
        splittable: Sequence[bool],
        residual: Mapping[Arc, int],
        weight_steps: int,
        steady: Steady | None = None,
    ) -> None:
        """A move's `after` names another by its index in `moves`."""
        self._to_controller = network.control_delay
        self._steady = steady or {}
        self.unit = WHOLE // weight_steps
        """The weight of the smallest split."""
        nets = [move.net_load() for move in moves]
        self.arcs = scarce_links(nets, residual)
        self.rounding = [tolerance(network.capacity[arc]) for arc in self.arcs]
        """A link with no more than this free is full: such room is not worth a split."""
        links = {arc: link for link, arc in enumerate(self.arcs)}
        self._facts = {
            arc: (links.get(arc), delay, self._to_controller[arc[0]])
            for arc, delay in network.delay.items()
        }
        self.jobs = list(map(self._job, moves, nets, splittable))
        for job in self.jobs:
            for index in job.move.after:
                _chain(network, self.jobs[index], job)
        start = [residual[arc] for arc in self.arcs]
        end = list(start)
        for job in self.jobs:
            take(job, FORWARD, end)
        self.free = start, end

    def split(self, job: Job, weight: int) -> tuple[Job, Job]:
        """A part of the job with this weight, and the rest."""
        move, total = job.move, job.weight
        part, rest = zip(
            *(_cut(lanes, weight, total) for lanes in (move.old, move.new)), strict=True
        )
        return self._piece(move, *part), self._piece(move, *rest)

    def join(self, one: Job, other: Job) -> Job:
        """Two parts of one move as one."""
        return self._piece(
            one.move, _add(one.move.old, other.move.old), _add(one.move.new, other.move.new)
        )

    def _piece(self, move: Move, old: tuple[Route, ...], new: tuple[Route, ...]) -> Job:
        piece = Move(move.flow, old, new, move.segment)
        return self._job(piece, piece.net_load(), True)

    def _job(self, move: Move, net: dict[Arc, int], splittable: bool) -> Job:
        soonest = self._to_controller[move.head]
        steady = self._steady.get(move.flow, ())
        takes, ready = self._walk(move.new, net, 1, soonest, steady)
        frees, tail = self._walk(move.old, net, -1, soonest, steady)
        return Job(move, (takes, frees), (ready, tail), splittable, [None, None], [0.0, 0.0])

    def _walk(
        self,
        lanes: Iterable[Route],
        net: dict[Arc, int],
        sign: int,
        reach: float,
        steady: Collection[Node],
    ) -> tuple[list[Use], float]:
        uses = []
        for lane in lanes:
            along = 0.0
            for arc, tag in zip(pairwise(lane.path), lane.tags, strict=False):
                link, delay, to_controller = self._facts[arc]
                if link is not None and (bps := sign * net[arc]) > 0:
                    uses.append((link, bps, along))
                    net[arc] = 0
                elif steady and (arc[0], tag) in steady:
                    along += delay
                    continue
                if along + to_controller > reach:
                    reach = along + to_controller
                along += delay
        return uses, reach


def take(job: Job, side: int, free: list[int]) -> None:
    for link, bps, _ in job.uses[side]:
        free[link] -= bps
    for link, bps, _ in job.uses[1 - side]:
        free[link] += bps


def ranked_moves(order: Sequence[Job]) -> list[Move]:
    """The jobs' moves, with `after` in ranks."""
    ranks = {job: rank for rank, job in enumerate(order) if job.follows[BACKWARD]}
    return [
        replace(job.move, after=(ranks[first],)) if (first := job.follows[FORWARD]) else job.move
        for job in order
    ]


def _chain(network: Network, first: Job, second: Job) -> None:
    """The second flips once the first's Removing has cleared each rule that it needs."""
    cleared = _delays(network, first.move.old)
    needed = _delays(network, second.move.new)
    needed = {node: ms for node, ms in needed.items() if node[0] != second.move.new[0].path[-1]}
    second.follows[FORWARD], first.follows[BACKWARD] = first, second
    second.gap_ms[FORWARD] = first.gap_ms[BACKWARD] = max(
        (cleared[node] + ms for node, ms in needed.items() if node in cleared), default=0
    )
    first.splittable = second.splittable = False


def _delays(network: Network, lanes: Iterable[Route]) -> dict[Node, float]:
    delays = {}
    for path, tags, _, _ in lanes:
        along = delays[path[0], tags[0]] = 0.0
        for arc, tag in zip(pairwise(path), tags[1:], strict=True):
            along = delays[arc[1], tag] = along + network.delay[arc]
    return delays


def _cut(
    lanes: Sequence[Route], weight: int, total: int
) -> tuple[tuple[Route, ...], tuple[Route, ...]]:
    part = tuple(Route(x.path, x.tags, weight, x.bps * weight // total) for x in lanes)
    return part, _add(lanes, part, -1)


def _add(lanes: Sequence[Route], others: Sequence[Route], sign: int = 1) -> tuple[Route, ...]:
    return tuple(
        Route(x.path, x.tags, x.weight + sign * y.weight, x.bps + sign * y.bps)
        for x, y in zip(lanes, others, strict=True)
    )
