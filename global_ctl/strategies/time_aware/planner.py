"""Finding a safe plan first, and then quicker ones for as long as there is time."""

from collections.abc import Collection, Container
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import islice

from global_ctl.errors import Refusal
from global_ctl.model import Arc, Scenario, arc_name, weight_by_path
from global_ctl.options import Options
from global_ctl.plan import Plan
from global_ctl.planning.capacity import strict_residual
from global_ctl.planning.refusals import some
from global_ctl.planning.stepwise.courses import assemble, course
from global_ctl.planning.stepwise.packing import pack
from global_ctl.planning.stepwise.problem import Mover, Problem
from global_ctl.planning.stepwise.program import StepProgram
from global_ctl.planning.stepwise.search import MAX_SIZE, Courses, Search, Solver
from global_ctl.planning.stepwise.settings import at_least_one
from global_ctl.strategies.time_aware.intervals import Delays, KnownTiming, no_timing
from global_ctl.strategies.time_aware.kernels import Kernel, Kernels
from global_ctl.strategies.time_aware.ranking import ranked

_PATIENCE = 3
"""Algorithm 1 stops once this many numbers of steps in a row have brought nothing quicker."""


@dataclass(frozen=True)
class Settings:
    kernel: Kernel = Kernel.LEVELS
    levels: int = 3
    steps: int = 10
    """The paper's b: a quicker plan is sought among those of up to this many steps."""
    max_steps: int = 256
    """No plan has more steps."""
    paths: int = 4
    """A flow may use this many of its shortest paths on the way, beside its old and new ones."""
    spare_flows: int = 16
    """How many flows may do so: the largest, and first those on links that are short of room."""

    def __post_init__(self) -> None:
        at_least_one(levels=self.levels, steps=self.steps, max_steps=self.max_steps)


class Planner:
    def __init__(
        self,
        scenario: Scenario,
        options: Options,
        settings: Settings,
        solver: Solver,
        unordered: Collection[Arc],
    ) -> None:
        self._scenario = scenario
        self._options = options
        self._settings = settings
        self._solver = solver
        self._flows = [flow for flow in scenario.flows if flow.changes]
        self._free = strict_residual(scenario)
        self._paths = scenario.network.paths(by_delay=True)
        self._delays = delays = Delays.of(scenario)
        self._required = cache(delays.required)
        self._swan = settings.kernel is Kernel.SWAN
        self._timing = no_timing if self._swan else KnownTiming(delays, unordered)

    def plan(self) -> Plan:
        plain = self._problem(spare=())
        direct = {flow.id: course(flow, [weight_by_path(flow.new)]) for flow in self._flows}
        blocked = {arc: plain.crossing[arc] for arc in plain.overloads(direct)}
        if not blocked:
            return self._noted(ranked(assemble(self._scenario, direct)), plain)
        involved = {bundle.flow for bundles in blocked.values() for bundle in bundles}
        rerouted = [flow for flow in self._flows if flow.old and flow.new]
        rerouted.sort(key=lambda flow: (flow.id not in involved, -flow.volume))
        problem = self._problem({flow.id for flow in rerouted[: self._settings.spare_flows]})
        search = Search(problem, self._solver)
        courses = search.fewest(self._settings.max_steps, StepProgram.charge_changes)
        if courses is None:
            courses = pack(plain, self._scenario.network, self._settings.max_steps)
            if courses is None:
                raise self._refusal(plain, direct)
            packed = self._noted(ranked(assemble(self._scenario, courses)), plain)
            return replace(packed, notes={**packed.notes, "fallback": "packed"})
        best = ranked(assemble(self._scenario, courses))
        return self._noted(best if self._swan else self._quickest(search, best), problem)

    def _problem(self, spare: Container[str]) -> Problem:
        movers = []
        for flow in self._flows:
            paths = flow.paths
            if flow.id in spare:
                shortest = islice(self._paths.shortest(flow.stops), self._settings.paths)
                paths += [path for path in shortest if path not in paths]
            movers.append(Mover(flow, paths))
        return Problem(movers, self._timing, self._options, self._free, self._free)

    def _quickest(self, search: Search, best: Plan) -> Plan:
        """Algorithm 1: the best of the kernel's solutions for each number of steps."""
        problem, settings = search.problem, self._settings
        required = {path: self._required(path) for x in problem.movers for path in x.paths}
        kernels = Kernels(problem, self._scenario.network, required, settings.levels)

        def improved(kernel: Kernel, steps: int) -> Plan:
            durations = kernels.durations(kernel, steps, self._solver)
            if durations and sum(durations) < self._time(best):
                courses = search.settle(len(durations), partial(kernels.keep_to, durations))
                if courses:
                    return min(best, ranked(assemble(self._scenario, courses)), key=self._time)
            return best

        exact, fruitless = settings.kernel is Kernel.EXACT, 0
        most = min(settings.steps, settings.max_steps, MAX_SIZE // problem.size)
        counts = range(len(best.stages), most + 1)
        for steps in counts:
            # The exact kernel may run out of time, so it starts from the best of an LP kernel.
            before, best = best, improved(Kernel.LEVELS if exact else settings.kernel, steps)
            fruitless = fruitless + 1 if best is before else 0
            if fruitless == _PATIENCE:
                break
        return improved(Kernel.EXACT, most) if exact and counts else best

    def _time(self, plan: Plan) -> float:
        return sum(
            max(self._required(lane.path) for move in stage.moves for lane in move.old + move.new)
            for stage in plan.stages
        )

    def _noted(self, plan: Plan, problem: Problem) -> Plan:
        time = self._time(plan)
        if self._swan and plan.stages:
            longest = max(self._required(path) for x in problem.movers for path in x.paths)
            time = len(plan.stages) * longest
        notes = {"steps": len(plan.stages), "required_ms": round(time, 6)}
        return replace(plan, notes=notes | self._solver.notes)

    def _refusal(self, problem: Problem, direct: Courses) -> Refusal:
        """It names the links that overflow if all flows move at once, in the worst order."""
        if not self._swan:
            problem = replace(problem, timing=KnownTiming(self._delays, unordered=self._free))
        arcs = sorted(problem.overloads(direct), key=self._free.__getitem__)
        flows = list(dict.fromkeys(bundle.flow for a in arcs for bundle in problem.crossing[a]))
        within = " within the time limit" if self._solver.timed_out else ""
        return Refusal(
            f"found no steps{within} that keep both the rules' load and the packets in flight "
            f"within capacity: {some(map(arc_name, arcs))} would overflow with {some(flows)}",
            {"proven": False, "links": arcs, "flows": flows, **self._solver.notes},
        )
