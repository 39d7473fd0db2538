"""Algorithm 1, on as few flows as will do."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from global_ctl.errors import Refusal
from global_ctl.model import Flow, Scenario, arc_name, mbps, weight_by_path
from global_ctl.options import Options
from global_ctl.plan import Plan
from global_ctl.planning.capacity import check_target
from global_ctl.planning.planner import plan_update
from global_ctl.planning.refusals import some
from global_ctl.planning.stepwise.courses import assemble, course
from global_ctl.planning.stepwise.problem import Mover
from global_ctl.planning.stepwise.search import MAX_SIZE, Courses, Search, Solver
from global_ctl.planning.stepwise.settings import at_least_one
from global_ctl.strategies.zupdate.bottlenecks import DirectTransition, largest
from global_ctl.strategies.zupdate.model import Model, favour_ecmp, packed
from global_ctl.strategies.zupdate.requirement import KEY, Requirement, TargetPaths
from global_ctl.strategies.zupdate.tables import Consolidation

_FEW_LANES = 3_000
"""A program on this many lanes takes seconds."""
_FEW_STEPS = 3
_COVERS = (1.25, 4)
"""Where the bottleneck flows are many, tries start with the largest: those that make up this many
times each link's excess."""


@dataclass(frozen=True)
class Settings:
    max_steps: int = 32
    paths: int = 4
    """If equal-cost paths will not do, a flow may use this many of its shortest."""
    flow_table: int | None = None
    """The entries of each switch's flow table, as the paper lays it out."""
    group_table: int | None = None
    segway: bool = True
    """If no lossless steps are found, order the moves as `segway` does."""

    def __post_init__(self) -> None:
        at_least_one(max_steps=self.max_steps)


class Planner:
    def __init__(self, scenario: Scenario, options: Options) -> None:
        self._options = options
        self._settings = options.read(Settings)
        self._table_limits = self._settings.flow_table, self._settings.group_table
        self._asked = asked = Requirement.from_section(scenario.sections.get(KEY, {}))
        self._chooses = asked != Requirement() and not asked.restore_ecmp
        self._anywhere = scenario.network.paths()
        self._endings = TargetPaths(scenario, asked, options)
        self._scenario = self._endings.naive_target() if KEY in scenario.sections else scenario
        if not self._chooses:
            check_target(self._scenario)
        self._direct = DirectTransition(self._scenario, asked)
        self._solver = Solver(options.time_limit_s)
        self._model = Model(self._direct, asked, options, self._solver)
        self._excess = self._direct.excess
        self._last_state: Search | None = None

    def plan(self) -> Plan:
        courses = self._fewest_steps() if self._excess else {}
        notes: dict[str, object] = {"flows_in_program": len(courses or ())}
        if self._excess:
            notes["bottlenecks"] = self._bottlenecks()
        scenario = self._scenario
        if courses is None:
            scenario = self._any_target()
            courses = packed(scenario, self._options, self._settings.max_steps)
            if courses is None:
                return self._fall_back(scenario)
            notes["fallback"] = "packed"
        else:
            steps = max(map(len, courses.values()), default=2) - 1
            for flow in scenario.flows:
                if flow.changes and flow.id not in courses:
                    direct = course(flow, [weight_by_path(flow.new)])
                    courses[flow.id] = [*[flow.old] * (steps - 1), *direct]
        if self._table_limits != (None, None):
            tables = Consolidation(scenario, self._endings, self._options, *self._table_limits)
            plan = tables.fit(courses, keep_target=not self._chooses)
        else:
            plan = assemble(scenario, courses)
        notes = {"steps": len(plan.stages), **notes, **plan.notes, **self._solver.notes}
        return replace(plan, notes=notes)

    def _fewest_steps(self) -> Courses | None:
        """A plan on the fewest flows that have one. More flows are tried for a plan with fewer
        steps while that is cheap, and longer paths only if there is none."""
        best, most = None, self._settings.max_steps
        for flows, spare, cap in self._widenings():
            budget = MAX_SIZE if best is None else _FEW_LANES
            if self._solver.expired or (best is not None and (spare or not most)):
                break
            if sum(len(flow.new) for flow in flows) > budget:
                continue
            movers = [self._mover(flow, spare) for flow in flows]
            if not self._chooses and sum(len(mover.paths) for mover in movers) > _FEW_LANES:
                if spare:
                    continue
                movers = [Mover(flow, flow.paths) for flow in flows]
            if not (self._direct.target_fits or self._last_state):
                last_state = self._model.last_state(movers)
                if not last_state.least_steps(1):
                    continue
                self._last_state = last_state
            courses = self._model.transitions(movers).fewest(min(most, cap), favour_ecmp)
            if courses is not None:
                best, most = courses, max(map(len, courses.values())) - 2
        return best

    def _widenings(self) -> Iterator[tuple[list[Flow], bool, int]]:
        """Ever more flows to plan for, whether they may take longer paths, and the most steps
        that are worth trying with them."""
        users = self._direct.users(self._excess)
        movable = [x for x in self._scenario.flows if x.changes or (self._chooses and x.new)]
        on_bottleneck = {user.flow.id for each in users.values() for user in each}
        bottleneck = [flow for flow in movable if flow.id in on_bottleneck]
        if sum(len(flow.new) for flow in bottleneck) > _FEW_LANES:
            useful = {flow.id for flow in bottleneck if flow.changes or self._can_spread(flow)}
            for cover in _COVERS:
                flows: dict[str, Flow] = {}
                for arc, each in users.items():
                    candidates = [user for user in each if user.flow.id in useful]
                    flows |= largest(candidates, cover * self._excess[arc])
                if 0 < len(flows) < len(bottleneck):
                    yield list(flows.values()), False, _FEW_STEPS
        for spare in (False, True) if self._settings.paths else (False,):
            if bottleneck:
                yield bottleneck, spare, self._settings.max_steps
            if len(movable) > len(bottleneck) > 0:
                yield movable, spare, self._settings.max_steps

    def _can_spread(self, flow: Flow) -> bool:
        return self._chooses and len(self._endings.equal_cost(flow)) > 1

    def _mover(self, flow: Flow, spare: bool) -> Mover:
        paths = flow.paths
        if flow.old and flow.new:
            paths += self._anywhere.equal_cost(flow.stops)
        if flow.new and (flow.old or self._chooses):
            paths += self._endings.equal_cost(flow)
            paths += self._endings.shortest(flow, self._settings.paths if spare else 0)
        paths = list(dict.fromkeys(paths))
        chosen = self._chooses and flow.new
        return Mover(flow, paths, self._endings.allowed(flow, paths) if chosen else None)

    def _bottlenecks(self) -> str:
        worst = sorted(self._excess.items(), key=lambda pair: -pair[1])
        return some(f"{arc_name(arc)} by {mbps(bps)}" for arc, bps in worst)

    def _any_target(self) -> Scenario:
        if self._direct.target_fits:
            return self._scenario
        courses = self._last_state.settle(1, favour_ecmp) if self._last_state else None
        if courses is None:
            raise self._refusal("distribution that fits and meets the requirement", "ECMP")
        return assemble(self._scenario, courses).scenario

    def _fall_back(self, scenario: Scenario) -> Plan:
        if not self._settings.segway or self._table_limits != (None, None):
            raise self._refusal("lossless steps", "a direct transition")
        plan = plan_update(scenario, self._options)
        return replace(plan, notes={"fallback": "segway", **plan.notes, **self._solver.notes})

    def _refusal(self, sought: str, naive: str) -> Refusal:
        within = " within the time limit" if self._solver.timed_out else ""
        return Refusal(
            f"found no {sought}{within}; {naive} would overload {self._bottlenecks()}",
            {"proven": False, "links": list(self._excess), **self._solver.notes},
        )
