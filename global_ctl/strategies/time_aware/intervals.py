"""When a change reaches a link, and the mixes of old and new traffic that the link may meet."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from global_ctl.model import Arc, Network, Path, Scenario
from global_ctl.planning.stepwise.problem import Bundle, Cut, Sweep

_DIGITS = 9
_TIE_MS = 1e-6


class Interval(NamedTuple):
    earliest: float
    latest: float


@dataclass(frozen=True)
class Delays:
    """What is known of the network's timing: the scenario's `timing` section."""

    network: Network
    instruction_ms: Sequence[float] | None = None
    switch_ms: float = 0.0

    @classmethod
    def of(cls, scenario: Scenario) -> "Delays":
        return cls(scenario.network, **scenario.sections.get("timing", {}))

    def along(self, path: Path) -> Interval:
        """From a change of split at the path's first switch until it reaches the last."""
        delay = sum(self.network.delay[arc] for arc in pairwise(path))
        longest = delay + self.switch_ms * (len(path) - 1)
        return Interval(round(delay, _DIGITS), round(longest, _DIGITS))

    def from_issue(self, path: Path) -> Interval:
        """The same, counted from when the controller issues the step."""
        low, high = self.instruction_ms or (self.network.control_delay[path[0]],) * 2
        earliest, latest = self.along(path)
        return Interval(round(low + earliest, _DIGITS), round(high + latest, _DIGITS))

    def required(self, path: Path) -> float:
        """How long a step must last if it changes the traffic on this path."""
        return self.from_issue(path).latest


def sweep(arrivals: Mapping[Bundle, Interval]) -> Sweep:
    """Algorithm 2 for one link: a cut for each span between the ends of the intervals.

    Left out are those that another cut covers: only a span that follows the start of an interval
    and precedes the end of one can be the worst.
    """
    starts = {interval.earliest for interval in arrivals.values()}
    ends = {interval.latest for interval in arrivals.values()}
    instants = {earliest for earliest, latest in arrivals.values() if earliest == latest}
    times = sorted(starts | ends)
    cuts = [Cut(waiting=list(arrivals))] if not times or times[0] in instants else []
    for now, then in pairwise([*times, None]):
        if (now in starts and (then is None or then in ends)) or instants & {now, then}:
            assert now is not None
            cuts.append(
                Cut(
                    [x for x, (earliest, _) in arrivals.items() if now < earliest],
                    [x for x, (earliest, latest) in arrivals.items() if earliest <= now < latest],
                    [x for x, (_, latest) in arrivals.items() if latest <= now],
                )
            )
    return cuts


@dataclass(frozen=True)
class KnownTiming:
    """The sweeps of a link, from the delay intervals.

    One flow's lanes change in one rule, so their timing relative to one another always holds. That
    between flows does not survive a slow switch or a lost message, so it is used only where the
    agents can enforce it, by granting the link to one flow once another has left. They can where
    no flow overlaps itself, short of the `unordered` links.
    """

    delays: Delays
    unordered: Collection[Arc] = ()

    def __call__(self, arc: Arc, flows: Sequence[Bundle]) -> Sequence[Sweep]:
        own = [self._arrivals(arc, lanes) for lanes in flows]
        if arc in self.unordered or any(len(arrivals) > 1 for arrivals in own):
            return [sweep(_widened(x) if len(x) == 1 else x) for x in own]
        issued = {x: self.delays.from_issue(_approach(x.paths[0], arc)) for x in flows}
        return [sweep(_widened(issued))]

    def _arrivals(self, arc: Arc, lanes: Bundle) -> dict[Bundle, Interval]:
        together: dict[tuple[Interval, Path], list[Path]] = defaultdict(list)
        for path in lanes.paths:
            approach = _approach(path, arc)
            interval = self.delays.along(approach)
            certain = interval.earliest == interval.latest
            together[interval, () if certain else approach].append(path)
        return {Bundle(lanes.flow, tuple(paths)): key[0] for key, paths in together.items()}


def no_timing(arc: Arc, flows: Sequence[Bundle]) -> Sequence[Sweep]:
    """SWAN: every interval overlaps every other."""
    return [sweep({Bundle(x.flow, (path,)): Interval(0, 1) for x in flows for path in x.paths})]


def _approach(path: Path, arc: Arc) -> Path:
    return path[: path.index(arc[0]) + 1]


def _widened(arrivals: Mapping[Bundle, Interval]) -> dict[Bundle, Interval]:
    """Two rules never change at quite the same instant, so intervals that touch overlap."""
    return {x: Interval(earliest, latest + _TIE_MS) for x, (earliest, latest) in arrivals.items()}
