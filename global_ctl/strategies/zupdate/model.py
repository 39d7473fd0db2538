"""The paper's optimisation model: lossless transitions, the requirement, and the objective."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from global_ctl.model import MBPS, Arc, Path, Scenario
from global_ctl.options import Options
from global_ctl.planning.capacity import residual_capacity
from global_ctl.planning.stepwise.courses import Course
from global_ctl.planning.stepwise.ecmp import forks
from global_ctl.planning.stepwise.packing import pack
from global_ctl.planning.stepwise.problem import Bundle, Cut, Mover, Problem, Sweep
from global_ctl.planning.stepwise.program import StepProgram, Terms
from global_ctl.planning.stepwise.search import Courses, Search, Solver
from global_ctl.strategies.zupdate.bottlenecks import DirectTransition
from global_ctl.strategies.zupdate.requirement import Requirement

_LEAST_WEIGHT = 0.01
"""In the objective, so that even a flow without volume has a best split."""


@dataclass(frozen=True)
class Model:
    """Searches for some flows' splits. The others go straight to the target in the last step."""

    direct: DirectTransition
    asked: Requirement
    options: Options
    solver: Solver

    def transitions(self, movers: Sequence[Mover]) -> Search:
        """For lossless steps to a state that meets the requirement."""
        during, _ = self.direct.free_without(mover.flow for mover in movers)
        return self._search(Problem(movers, _either, self.options, self.direct.before, during))

    def last_state(self, movers: Sequence[Mover]) -> Search:
        """For such a state alone, as one step in which nothing counts but where it ends."""
        _, after = self.direct.free_without(mover.flow for mover in movers)
        return self._search(Problem(movers, _afterwards, self.options, after, after))

    def _search(self, problem: Problem) -> Search:
        direct, asked, solver = self.direct, self.asked, self.solver
        if not asked.grows:
            return Search(problem, solver)
        free = direct.free_when_grown({x.flow.id: x.flow.new for x in problem.movers}, -1)
        size = {x.flow.id: asked.growth(x.flow) for x in problem.movers}

        def require(program: StepProgram) -> None:
            """Equation 11: the last state's splits also carry the largest traffic matrix."""
            for arc, bps in free.items():
                bundles = problem.crossing.get(arc, ())
                if sum(size[flow] for flow, _ in bundles) > bps:
                    load = {
                        program.shares[flow][-1][path]: size[flow] / MBPS
                        for flow, paths in bundles
                        for path in paths
                    }
                    program.limit(load, bps, max((size[flow] for flow, _ in bundles), default=0))

        def accept(courses: Mapping[str, Course]) -> bool:
            ends = {flow: states[-1] for flow, states in courses.items()}
            return not DirectTransition.short(direct.free_when_grown(ends, 1, free))

        return Search(problem, solver, require, accept)


def packed(scenario: Scenario, options: Options, most: int) -> Courses | None:
    """Lossless steps to the scenario's target, found without the solver."""
    movers = [Mover(flow, flow.paths) for flow in scenario.flows if flow.changes]
    free = residual_capacity(scenario)
    return pack(Problem(movers, _either, options, free, free), scenario.network, most)


def _either(arc: Arc, flows: Sequence[Bundle]) -> Sequence[Sweep]:
    """Lemma 2: each flow has its old load or its new one, whatever the others have."""
    return [[Cut(uncertain=flows)]]


def _afterwards(arc: Arc, flows: Sequence[Bundle]) -> Sequence[Sweep]:
    return [[Cut(changed=flows)]]


def favour_ecmp(program: StepProgram) -> None:
    """Charge for the traffic that a switch sends to a neighbour beyond an even split.

    The split is over the paths that the flow would use anyway, so one that has a single path is
    not spread for the sake of it.
    """
    largest = max(1, *program.problem.volume.values())
    for mover in program.problem.movers:
        flow, onward = mover.flow, forks(mover.paths)
        cost = max(_LEAST_WEIGHT, flow.volume / largest)
        states = program.shares[flow.id]
        usual = [route.path for route in max(flow.old, flow.new, key=len)]
        _charge_uneven(program, states[1:-1], onward, usual, cost)
        if mover.ends_on is not None:
            _charge_uneven(program, states[-1:], onward, [x.path for x in flow.new], cost)


def _charge_uneven(
    program: StepProgram,
    states: Sequence[Mapping[Path, int]],
    onward: Mapping[str, Mapping[str, Sequence[Path]]],
    usual: Collection[Path],
    cost: float,
) -> None:
    even_among = forks(usual)
    for switch, ways in onward.items():
        if len(ways) > 1:
            even = even_among.get(switch, ways)
            for shares in states:
                for to in ways:
                    fair = 1 / len(even) if to in even else 0
                    if fair < 1:
                        terms: Terms = {
                            shares[path]: (way == to) - fair
                            for way, paths in ways.items()
                            if fair or way == to
                            for path in paths
                        }
                        program.lp.constrain(terms | {program.lp.variable(cost=cost): -1}, high=0)
