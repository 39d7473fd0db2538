"""What must hold in each step, in a form that serves both the solver and an exact check."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from global_ctl.model import Arc, Flow, Path, Route, loads
from global_ctl.options import Options
from global_ctl.planning.stepwise.courses import Course


@dataclass(frozen=True)
class Mover:
    """A flow whose splits are the solver's to choose."""

    flow: Flow
    paths: Sequence[Path]
    ends_on: Sequence[Path] | None = None
    """The paths over which it may end up spread; None if it must end on `flow.new`."""


class Bundle(NamedTuple):
    """Lanes of one flow whose traffic changes on a link at the same instant."""

    flow: str
    paths: tuple[Path, ...]


class Cut(NamedTuple):
    """A moment of a step on one link: which bundles have changed by then."""

    waiting: Sequence[Bundle] = ()
    uncertain: Sequence[Bundle] = ()
    changed: Sequence[Bundle] = ()


Sweep = Sequence[Cut]
"""The moments of bundles whose timing is known relative to one another. The worst moments of a
link's several sweeps may coincide."""
Timing = Callable[[Arc, Sequence[Bundle]], Sequence[Sweep]]
"""The sweeps of a link, given one bundle for each flow with all its lanes on the link."""
_State = Mapping[tuple[str, Path], int]
"""The bits per second on each flow's paths."""


@dataclass(frozen=True)
class Problem:
    movers: Sequence[Mover]
    timing: Timing
    options: Options
    free: Mapping[Arc, int]
    """What the movers may add to their starting load on each link, before the last step."""
    free_last: Mapping[Arc, int]
    """The same in the last step, when other flows may move too."""

    @cached_property
    def volume(self) -> dict[str, int]:
        return {mover.flow.id: mover.flow.volume for mover in self.movers}

    @cached_property
    def size(self) -> int:
        """The lanes that the solver has to weigh in each state."""
        return sum(len(mover.paths) for mover in self.movers)

    @property
    def splits(self) -> bool:
        return self.options.split and self.options.weight_steps > 1

    @cached_property
    def crossing(self) -> dict[Arc, list[Bundle]]:
        bundles: dict[Arc, list[Bundle]] = defaultdict(list)
        for mover in self.movers:
            lanes: dict[Arc, list[Path]] = defaultdict(list)
            for path in mover.paths:
                for arc in pairwise(path):
                    lanes[arc].append(path)
            for arc, paths in lanes.items():
                bundles[arc].append(Bundle(mover.flow.id, tuple(paths)))
        return dict(bundles)

    @cached_property
    def sweeps(self) -> dict[Arc, Sequence[Sweep]]:
        """For each link that some choice of splits could overload."""
        tight = {}
        for arc in self.free:
            bundles = self.crossing.get(arc, ())
            # At worst all of a flow is still on one lane when all of it arrives on another.
            most = sum(self.volume[flow] * min(2, len(paths)) for flow, paths in bundles)
            if most > min(self.room(arc, last=False), self.room(arc, last=True)):
                tight[arc] = self.timing(arc, bundles)
        return tight

    def room(self, arc: Arc, last: bool) -> int:
        """The most that the movers may put on a link during a step."""
        return (self.free_last if last else self.free)[arc] + self._start.get(arc, 0)

    def overloads(self, courses: Mapping[str, Course]) -> Iterator[Arc]:
        """The links that some step would overload, in exact integers."""
        states = [
            _state(zip(courses, routes, strict=True))
            for routes in zip(*courses.values(), strict=True)
        ]
        for arc, sweeps in self.sweeps.items():
            for before, after in pairwise(states):
                if _peak(sweeps, before, after) > self.room(arc, last=after is states[-1]):
                    yield arc
                    break

    def rises(self) -> dict[str, dict[Arc, int]]:
        """The most that each flow adds to each tight link while it goes to its target alone."""
        before = _state((x.flow.id, x.flow.old) for x in self.movers)
        after = _state((x.flow.id, x.flow.new) for x in self.movers)
        rises: dict[str, dict[Arc, int]] = {flow: {} for flow in self.volume}
        for arc in self.sweeps:
            for bundle in self.crossing.get(arc, ()):
                peak = _peak(self.timing(arc, [bundle]), before, after)
                if rise := peak - _load(Cut([bundle]), before):
                    rises[bundle.flow][arc] = rise
        return rises

    @cached_property
    def _start(self) -> dict[Arc, int]:
        return loads(route for mover in self.movers for route in mover.flow.old)


def _state(routes: Iterable[tuple[str, Iterable[Route]]]) -> _State:
    state: dict[tuple[str, Path], int] = defaultdict(int)
    for flow, lanes in routes:
        for lane in lanes:
            state[flow, lane.path] += lane.bps
    return state


def _peak(sweeps: Iterable[Sweep], before: _State, after: _State) -> int:
    return sum(max(_load(cut, before, after) for cut in sweep) for sweep in sweeps)


def _load(cut: Cut, *states: _State) -> int:
    def bps(bundle: Bundle, state: int) -> int:
        return sum(states[state].get((bundle.flow, path), 0) for path in bundle.paths)

    return (
        sum(bps(bundle, 0) for bundle in cut.waiting)
        + sum(max(bps(bundle, 0), bps(bundle, 1)) for bundle in cut.uncertain)
        + sum(bps(bundle, 1) for bundle in cut.changed)
    )
