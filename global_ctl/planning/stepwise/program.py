"""The linear program of an update in a given number of steps."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise

from global_ctl.model import MBPS, Path, weight_by_path
from global_ctl.planning.lp import Program
from global_ctl.planning.stepwise.courses import Course, Spread, course, on_grid
from global_ctl.planning.stepwise.problem import Bundle, Cut, Mover, Problem
from protocol.rules import WHOLE

Terms = dict[int, float]

_MARGIN_REWARD = 10.0
_SAME_SHARE = 1e-7


class StepProgram:
    """A variable for each lane's share of its flow in each state, and the links' limits.

    With `integer`, the shares are those that the switches can honour. Otherwise they are left to
    be rounded, and each limit keeps room for `margin` steps of weight wherever it can.
    """

    def __init__(
        self, problem: Problem, steps: int, margin: float = 0, integer: bool = False
    ) -> None:
        self.lp = Program()
        self.problem = problem
        self.steps = steps
        self._grid = problem.options.weight_steps if problem.splits else 1
        self._margin = margin / self._grid
        self._integer = integer
        self._larger: dict[tuple[Bundle, int], int] = {}
        self.shares = {
            mover.flow.id: [self._state(mover, state) for state in range(steps + 1)]
            for mover in problem.movers
        }
        for arc, sweeps in problem.sweeps.items():
            flows = [bundle.flow for bundle in problem.crossing.get(arc, ())]
            largest = max(map(problem.volume.__getitem__, flows), default=0)
            for step in range(steps):
                load: Terms = {}
                for sweep in sweeps:
                    load |= self._peak([self._load(cut, step) for cut in sweep])
                self.limit(load, problem.room(arc, last=step == steps - 1), largest)

    def limit(self, load: Terms, bps: float, largest: float) -> None:
        """Bound a load in Mbps, in which the `largest` flow has that many bits per second."""
        if self._margin and largest:
            kept = self.lp.variable(high=1, cost=-_MARGIN_REWARD)
            load = load | {kept: self._margin * largest / MBPS}
        self.lp.constrain(load, high=bps / MBPS)

    def charge_changes(self, cost: float = 1) -> None:
        """Add to the objective each share that moves; a little more if it moves late."""
        for states in self.shares.values():
            for step, (before, after) in enumerate(pairwise(states)):
                for path in before:
                    gain = self.lp.variable(cost=cost * (1 + step / self.steps / 10))
                    self.lp.constrain({gain: 1, before[path]: 1, after[path]: -1}, low=0)

    def pin(self, flow: str, states: Course) -> None:
        """Hold a flow to a course."""
        for shares, routes in zip(self.shares[flow], states, strict=True):
            weights = weight_by_path(routes)
            for path, share in shares.items():
                self.lp.constrain({share: 1}, *(weights.get(path, 0) / WHOLE,) * 2)

    def courses(self, values: Sequence[float]) -> tuple[dict[str, Course], set[str]]:
        """A solution on the switches' grid, and the flows that had to be rounded for it."""
        courses, rounded = {}, set()
        for mover in self.problem.movers:
            flow, spreads = mover.flow, []
            known: list[Spread] = [weight_by_path(flow.old), weight_by_path(flow.new)]
            for state in self.shares[flow.id][1:]:
                shares = {path: max(0, values[share]) for path, share in state.items()}
                spread = next((x for x in known if _same(shares, x)), None)
                if spread is None:
                    spread = on_grid(flow, shares, self._grid)
                    if not _same(shares, spread):
                        rounded.add(flow.id)
                spreads.append(spread)
            courses[flow.id] = course(flow, spreads)
        return courses, rounded

    def _state(self, mover: Mover, state: int) -> dict[Path, int]:
        flow = mover.flow
        old, new = weight_by_path(flow.old), weight_by_path(flow.new)
        if state == 0:
            return self._fixed(mover, old)
        last = state == self.steps
        if last and mover.ends_on is None:
            return self._fixed(mover, new)
        if not last and not (old and new):
            # A flow sends all or nothing. It is withdrawn in the first step, or added in the last.
            return self._fixed(mover, {})
        open_paths = set(mover.ends_on or () if last else mover.paths)
        shares = {path: self.lp.variable(high=path in open_paths) for path in mover.paths}
        self.lp.constrain(dict.fromkeys(shares.values(), 1), 1, 1)
        if self._integer:
            self._quantise(shares, [x for x in (old, new) if len(x) > 1])
        return shares

    def _fixed(self, mover: Mover, spread: Spread) -> dict[Path, int]:
        return {p: self.lp.variable(*(spread.get(p, 0) / WHOLE,) * 2) for p in mover.paths}

    def _quantise(self, shares: Mapping[Path, int], given: Iterable[Spread]) -> None:
        """The shares are whole steps of weight, or else just as one of the `given` spreads."""
        chosen = [(self.lp.variable(high=1, integer=True), spread) for spread in given]
        for path, share in shares.items():
            terms: Terms = {share: -self._grid}
            terms[self.lp.variable(high=self._grid, integer=True)] = 1
            terms.update((x, self._grid * spread.get(path, 0) / WHOLE) for x, spread in chosen)
            self.lp.constrain(terms, 0, 0)

    def _load(self, cut: Cut, step: int) -> Terms:
        terms: Terms = defaultdict(float)
        for state, bundles in ((step, cut.waiting), (step + 1, cut.changed)):
            for flow, paths in bundles:
                for path in paths:
                    terms[self.shares[flow][state][path]] += self.problem.volume[flow] / MBPS
        for bundle in cut.uncertain:
            terms[self._larger_share(bundle, step)] += self.problem.volume[bundle.flow] / MBPS
        return terms

    def _larger_share(self, bundle: Bundle, step: int) -> int:
        if (bundle, step) not in self._larger:
            states = self.shares[bundle.flow][step : step + 2]
            sums: list[Terms] = [{state[path]: 1 for path in bundle.paths} for state in states]
            (self._larger[bundle, step],) = self._peak(sums)
        return self._larger[bundle, step]

    def _peak(self, sums: Sequence[Terms]) -> Terms:
        if len(sums) == 1:
            return sums[0]
        peak = self.lp.variable()
        for terms in sums:
            self.lp.constrain(terms | {peak: -1}, high=0)
        return {peak: 1}


def _same(shares: Mapping[Path, float], spread: Spread) -> bool:
    return all(abs(x - spread.get(path, 0) / WHOLE) < _SAME_SHARE for path, x in shares.items())
