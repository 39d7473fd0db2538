"""Traffic engineering: updates between two solutions of a linear program, as in B4 and SWAN."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import islice, pairwise
from random import Random
from typing import NamedTuple

from ezsegway.workloads.traffic import Demands, Pair
from global_ctl.errors import InputError
from global_ctl.model import Arc, Flow, Network, Path, loads, make_routes
from global_ctl.paths import HOP_MS
from global_ctl.planning.lp import Outcome, Program

_PATHS = 4
_NOISE = 0.2
"""The standard deviation of the logarithm of a demand's change from its base."""
_FIT = 0.98
"""The busiest link under the best possible routing, over the peak that is asked for."""
_OVERSUBSCRIPTION = 2
_DELAY_COST = 1e-3
"""When throughput is maximised, delay only breaks ties."""
_LEAST_SHARE = 1e-9


class _Routed(NamedTuple):
    volume: float
    shares: dict[Path, float]


_Solution = dict[Pair, _Routed]


class Engineer:
    """Routes noisy versions of one traffic matrix over each pair's shortest paths."""

    def __init__(self, network: Network, base: Demands, peak: float, random: Random) -> None:
        self._network, self._base, self._peak, self._random = network, base, peak, random
        paths = network.paths(by_delay=True)
        self._paths = {pair: list(islice(paths.shortest(pair), _PATHS)) for pair in base}
        self._delay = {
            path: sum(network.delay[arc] + HOP_MS for arc in pairwise(path))
            for choices in self._paths.values()
            for path in choices
        }

    def flows(self, kind: str) -> tuple[Flow, ...]:
        """One update, between two fresh matrices."""
        matrices = [self._noisy(), self._noisy()]
        factor = _FIT * self._peak / max(map(self._least_peak, matrices))
        fill = kind == "fill"
        factor *= _OVERSUBSCRIPTION if fill else 1
        old, new = (self._route(_scaled(matrix, factor), fill) for matrix in matrices)
        return tuple(_drift(old, new) if kind == "drift" else _resize(old, new))

    def _noisy(self) -> Demands:
        noise = self._random.lognormvariate
        return {pair: volume * noise(0, _NOISE) for pair, volume in self._base.items()}

    def _least_peak(self, demands: Demands) -> float:
        capacity = self._network.capacity
        shortest: dict[Arc, float] = defaultdict(float)
        for pair, volume in demands.items():
            for arc in pairwise(self._paths[pair][0]):
                shortest[arc] += volume / capacity[arc]
        # In units in which the answer is near 1, since the solver's tolerances are absolute.
        unit, program = max(shortest.values()), Program()
        peak = program.variable(cost=1)
        shares = {path: program.variable() for path in self._delay}
        for fill in self._constrain(program, shares, _scaled(demands, 1 / unit), least=1):
            program.constrain({**fill, peak: -1}, high=0)
        return unit * _solve(program)[peak]

    def _route(self, demands: Demands, fill: bool) -> _Solution:
        """With the least delay; or with `fill`, the most throughput."""
        program, longest = Program(), max(self._delay.values())
        mean = sum(demands.values()) / len(demands)
        shares = {}
        for path, delay in self._delay.items():
            cost = _DELAY_COST * delay / longest - 1 if fill else delay / longest
            shares[path] = program.variable(cost=cost * demands[path[0], path[-1]] / mean)
        for row in self._constrain(program, shares, _scaled(demands, 1 / self._peak), not fill):
            program.constrain(row, high=1)
        values, solution = _solve(program), {}
        for pair, choices in self._paths.items():
            used = {x: values[shares[x]] for x in choices if values[shares[x]] > _LEAST_SHARE}
            solution[pair] = _Routed(demands[pair] * sum(used.values()), used)
        return self._within_peak(solution)

    def _constrain(
        self, program: Program, shares: Mapping[Path, int], demands: Demands, least: float
    ) -> list[dict[int, float]]:
        """Route from `least` of each demand to all of it. Returns each link's utilisation."""
        rows: dict[Arc, dict[int, float]] = defaultdict(dict)
        for pair, choices in self._paths.items():
            program.constrain({shares[path]: 1 for path in choices}, least, 1)
            for path in choices:
                for arc in pairwise(path):
                    rows[arc][shares[path]] = demands[pair] / self._network.capacity[arc]
        return list(rows.values())

    def _within_peak(self, solution: _Solution) -> _Solution:
        """A solver may pass a limit by its own tolerance, which is above ours."""
        load = loads(x for bps, shares in solution.values() for x in make_routes(int(bps), shares))
        busiest = max((bps / self._network.capacity[arc] for arc, bps in load.items()), default=0)
        factor = self._peak / max(self._peak, busiest)
        return {pair: _Routed(x.volume * factor, x.shares) for pair, x in solution.items()}


def _scaled(demands: Demands, factor: float) -> Demands:
    return {pair: volume * factor for pair, volume in demands.items()}


def _solve(program: Program) -> list[float]:
    solution = program.solve()
    if solution.outcome is not Outcome.OPTIMAL:
        raise InputError("the solver found no routing: capacities or demands differ too widely")
    return list(solution.values)


def _drift(old: _Solution, new: _Solution) -> Iterator[Flow]:
    """The traffic is already the second matrix, on the first one's shares."""
    for number, (pair, after) in enumerate(new.items(), 1):
        yield from _flow(f"f{number}", int(after.volume), old[pair].shares, after.shares)


def _resize(old: _Solution, new: _Solution) -> Iterator[Flow]:
    """Each flow has the lesser of its volumes. Another is added or withdrawn for the difference."""
    for number, (pair, after) in enumerate(new.items(), 1):
        before = old[pair]
        was, will = int(before.volume), int(after.volume)
        yield from _flow(f"f{number}", min(was, will), before.shares, after.shares)
        yield from _flow(f"f{number}+", will - was, {}, after.shares)
        yield from _flow(f"f{number}-", was - will, before.shares, {})


def _flow(name: str, volume: int, *ends: Mapping[Path, float]) -> Iterator[Flow]:
    if volume > 0:
        old, new = (make_routes(volume, shares) for shares in ends)
        yield Flow(name, volume, old, new)
