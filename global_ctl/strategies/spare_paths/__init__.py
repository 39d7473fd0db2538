"""`spare-paths`: flows that block each other step aside onto links that have room.

After Chen, Zheng and Wu, Flow Migrations in Software Defined Networks: Consistency, Feasibility,
and Optimality. Flows move whole, each by a two-phase commit.
"""

import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from global_ctl.errors import Refusal
from global_ctl.model import MBPS, Scenario
from global_ctl.options import Options
from global_ctl.plan import Move, Plan, Stage
from global_ctl.planning.capacity import check_target, residual_capacity
from global_ctl.planning.planner import plan_update
from global_ctl.planning.refusals import some
from global_ctl.strategies.spare_paths.analysis import Analysis, Feasibility
from global_ctl.strategies.spare_paths.migration import Migration, take
from global_ctl.strategies.spare_paths.rdg import Dependencies, deadlocks
from global_ctl.strategies.strategy import Strategy


@dataclass(frozen=True)
class Settings:
    hops: int = 8
    """The paper's H: the most links on a spare path."""
    collection: int = 2
    """The paper's C: the most flows that step aside for one deadlock."""
    rate_limit: bool = False
    """Where nothing else helps, stop flows at their ingress until their new paths have room."""


def plan(scenario: Scenario, options: Options) -> Plan:
    check_target(scenario)
    return _Planner(scenario, options).plan()


class _Planner:
    def __init__(self, scenario: Scenario, options: Options) -> None:
        self._scenario = scenario
        self._options = options
        self._settings = options.read(Settings)
        self._migration = Migration(scenario, options)
        self._deadline = time.monotonic() + options.time_limit_s
        self._notes: dict[str, Any] = {}

    def plan(self) -> Plan:
        """From the paper's method to the last resort."""
        whole = replace(self._options, split=False)
        if done := self._complete(whole):
            return done
        while self._step_aside():
            if done := self._complete(whole):
                return done
        try:
            return self._by_segments()
        except Refusal as refusal:
            done = self._complete(self._options) if self._migration.moves else None
            if not (done or self._settings.rate_limit):
                raise self._explained(refusal) from None
        return done or self._by_pausing(whole)

    def _step_aside(self) -> bool:
        """Go on until more flows are on spare paths. False once nothing can move at all."""
        migration, settings = self._migration, self._settings
        while migration.lanes:
            if time.monotonic() > self._deadline:
                self._notes["search"] = "stopped by the time limit; this is the best plan found"
                return False
            analysis = Analysis(migration, settings.hops, settings.collection)
            feasibility = analysis.feasibility()
            self._note(feasibility)
            if chosen := analysis.choose(feasibility):
                for k, path in chosen.items():
                    migration.detour(k, path)
                return True
            if not self._advance():
                return False
        return True

    def _advance(self) -> bool:
        """Move the flows that others wait for, as long as any fits; failing that, the rest, which
        may free a spare path. A flow being added frees nothing, and waits to the end."""
        migration, count = self._migration, len(self._migration.moves)
        while migration.advance(Dependencies(migration.needs, migration.free).awaited()):
            pass
        rest = [k for k in migration.lanes if migration.flows[k].old]
        return len(migration.moves) > count or migration.advance(rest)

    def _by_segments(self) -> Plan:
        """From the start again, as `segway` would. Its detours are held to the limits too."""
        plan = plan_update(self._scenario, self._options)
        aside = [move for move in plan.moves if move.detour]
        flows = list(dict.fromkeys(move.flow for move in aside))
        longest = max((len(lane.path) - 1 for move in aside for lane in move.new), default=0)
        if longest > self._settings.hops or len(flows) > self._settings.collection:
            raise Refusal(
                f"the only safe order found moves {some(flows)} aside, over up to {longest} links",
                {"proven": False, "flows": flows},
            )
        fallback = "spare paths for whole flows did not suffice, so flows move in segments"
        return replace(plan, notes=self._notes | {"fallback": fallback})

    def _by_pausing(self, options: Options) -> Plan:
        """Pause the flow that is on the most deadlocks for its volume, until an order is left."""
        migration = self._migration
        while True:
            while self._advance():
                pass
            graph = Dependencies(migration.needs, migration.free).first_graph()
            if not (on := Counter(k for each in deadlocks(graph) for k in sorted(each.flows))):
                return self._finish(migration.completed(options))
            migration.pause(max(on, key=lambda k: on[k] / migration.flows[k].volume))

    def _complete(self, options: Options) -> Plan | None:
        with suppress(Refusal):
            return self._finish(self._migration.completed(options))
        return None

    def _finish(self, moves: Sequence[Move]) -> Plan:
        free = residual_capacity(self._scenario)
        least = dict(free)
        for move in moves:
            take(net := move.net_load(), free)
            least |= {arc: min(least[arc], free[arc]) for arc in net}
        aside = [move for move in moves if move.detour]
        notes = {"deadlocks": 0, "feasible": True} | self._notes
        notes["spare_paths"] = {x.flow: list(x.new[0].path) for x in aside if x.new}
        notes["spare_mbps"] = self._migration.spare_used(least) / MBPS
        if paused := {x.flow: sum(y.bps for y in x.old) / MBPS for x in aside if not x.new}:
            notes["paused_mbps"] = paused
        return Plan(self._scenario, self._migration.segments, (Stage(tuple(moves)),), notes)

    def _note(self, feasibility: Feasibility) -> None:
        """Algorithm 1's answer for the update as it was asked."""
        self._notes.setdefault("deadlocks", len(feasibility.collections))
        self._notes.setdefault("feasible", not feasibility.unbroken)

    def _explained(self, refusal: Refusal) -> Refusal:
        settings = self._settings
        searched = " in the time limit" if "search" in self._notes else ""
        return Refusal(
            f"{refusal}. No spare paths sufficed{searched}, with hops={settings.hops} and "
            f"collection={settings.collection}; rate-limit=true would pause flows instead",
            refusal.details,
        )


STRATEGY = Strategy(plan, settings=Settings)
