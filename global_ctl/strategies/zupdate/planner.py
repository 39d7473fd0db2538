"""Algorithm 1, on as few flows as will do."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from global_ctl.errors import Refusal
from global_ctl.model import Flow, Scenario, arc_name, mbps, weight_by_path
from global_ctl.options import Options
from global_ctl.plan import Plan
from global_ctl.planning.capacity import check_target
from global_ctl.stepwise.courses import assemble, course
from global_ctl.stepwise.messages import at_least_one, listed
from global_ctl.stepwise.paths import Paths, own_paths, stops_of
from global_ctl.stepwise.problem import Mover
from global_ctl.stepwise.search import MAX_SIZE, Courses, Search, Solver
from global_ctl.strategies import segway
from global_ctl.strategies.zupdate.bottlenecks import Jump, largest
from global_ctl.strategies.zupdate.model import Model, favour_ecmp
from global_ctl.strategies.zupdate.requirement import KEY, Endings, Requirement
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
    fallback: bool = True
    """If no lossless steps are found, order the moves as `segway` does."""

    def __post_init__(self) -> None:
        at_least_one(max_steps=self.max_steps)


class Planner:
    def __init__(self, scenario: Scenario, options: Options) -> None:
        self._options = options
        self._settings = options.read(Settings)
        self._asked = asked = Requirement.from_section(scenario.sections.get(KEY, {}))
        self._chooses = asked != Requirement() and not asked.restore_ecmp
        self._anywhere = Paths(scenario.network)
        self._endings = Endings(scenario, asked, options)
        self._scenario = self._endings.naive_target() if KEY in scenario.sections else scenario
        if not self._chooses:
            check_target(self._scenario)
        self._jump = Jump(self._scenario, asked)
        self._solver = Solver(options.time_limit_s)
        self._model = Model(self._jump, asked, options, self._solver)
        self._excess = self._jump.excess
        self._open_target = self._chooses or asked.grows
        self._last_state: Search | None = None

    def plan(self) -> Plan:
        courses = self._fewest_steps() if self._excess else {}
        if courses is None:
            return self._fall_back()
        notes: dict[str, object] = {"flows_in_program": len(courses)}
        if self._excess:
            notes["bottlenecks"] = self._bottlenecks()
        steps = max(map(len, courses.values()), default=2) - 1
        for flow in self._scenario.flows:
            if flow.changes and flow.id not in courses:
                states = course(flow, [weight_by_path(flow.new)])
                courses[flow.id] = [*[flow.old] * (steps - 1), *states]
        limits = self._settings.flow_table, self._settings.group_table
        if limits == (None, None):
            plan = assemble(self._scenario, courses)
        else:
            tables = Consolidation(self._scenario, self._endings, self._options, *limits)
            plan = tables.fit(courses, keep_target=not self._chooses)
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
            if self._open_target and not self._last_state:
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
        users = self._jump.users(self._excess)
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
        paths = own_paths(flow)
        if flow.old and flow.new:
            paths += self._anywhere.equal_cost(stops_of(flow))
        if flow.new and (flow.old or self._chooses):
            paths += self._endings.equal_cost(flow)
            paths += self._endings.shortest(flow, self._settings.paths if spare else 0)
        paths = list(dict.fromkeys(paths))
        chosen = self._chooses and flow.new
        return Mover(flow, paths, self._endings.allowed(flow, paths) if chosen else None)

    def _bottlenecks(self) -> str:
        worst = sorted(self._excess.items(), key=lambda pair: -pair[1])
        return listed(f"{arc_name(arc)} by {mbps(bps)}" for arc, bps in worst)

    def _fall_back(self) -> Plan:
        target: Courses | None = {}
        if self._open_target:
            target = self._last_state and self._last_state.settle(1, favour_ecmp)
        details = {"proven": False, "links": list(self._excess), **self._solver.notes}
        within = " within the time limit" if self._solver.timed_out else ""
        links = self._bottlenecks()
        if target is None:
            raise Refusal(
                f"found no distribution{within} that meets the requirement within capacity; "
                f"ECMP would overload {links}",
                details,
            )
        settings = self._settings
        if not settings.fallback or (settings.flow_table, settings.group_table) != (None, None):
            raise Refusal(
                f"found no lossless steps{within}; a direct jump would overload {links}", details
            )
        plan = segway.plan(assemble(self._scenario, target).scenario, self._options)
        return replace(plan, notes={"fallback": "segway", **plan.notes, **self._solver.notes})
