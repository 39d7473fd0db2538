"""Consolidation (7.2): fitting the states into small flow and group tables, and checking again.

A switch has a wildcard entry for each destination, which splits evenly. A flow that it splits
otherwise needs an entry of its own, for each of the two states of a step.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import inf

from global_ctl.errors import Refusal
from global_ctl.model import Arc, Flow, Path, Scenario, arc_name, weight_by_path
from global_ctl.options import Options
from global_ctl.paths import MAX_EQUAL_COST
from global_ctl.plan import Plan
from global_ctl.planning.capacity import residual_capacity
from global_ctl.planning.refusals import some
from global_ctl.planning.stepwise.courses import Course, Spread, assemble, course, on_grid
from global_ctl.planning.stepwise.ecmp import forks
from global_ctl.strategies.zupdate.bottlenecks import DirectTransition
from global_ctl.strategies.zupdate.requirement import TargetPaths
from protocol.rules import WHOLE

Entries = dict[str, dict[str, float]]
"""For each switch, the penalty of forcing each flow that has an entry of its own onto ECMP."""


class Consolidation:
    def __init__(
        self,
        scenario: Scenario,
        endings: TargetPaths,
        options: Options,
        flow_table: int | None,
        group_table: int | None,
    ) -> None:
        self._scenario = scenario
        self._flows = {flow.id: flow for flow in scenario.flows}
        self._endings = endings
        self._anywhere = scenario.network.paths()
        self._grid = options.weight_steps
        self._may_force = options.split
        lasts = {flow.stops[-1] for flow in scenario.flows}
        self._free: dict[str, float] = {}
        for switch in scenario.network.switches:
            groups = {tuple(self._anywhere.next_hops(switch, last)) for last in lasts}
            self._free[switch] = min(
                inf if flow_table is None else flow_table - len(lasts),
                inf if group_table is None else group_table - sum(len(x) > 1 for x in groups),
            )
            if self._free[switch] < 0:
                raise Refusal(f"the tables of {switch} cannot hold even the ECMP entries")

    def fit(self, courses: Mapping[str, Course], keep_target: bool) -> Plan:
        """The plan of `courses`, with the flows that matter least forced onto ECMP."""
        steps = max(map(len, courses.values()), default=1) - 1
        spreads: dict[str, list[Spread]] = {
            name: [weight_by_path(routes) for routes in states] for name, states in courses.items()
        }
        standing = {
            x.id: weight_by_path(x.old) for x in self._scenario.flows if x.id not in courses
        }
        free = {x: self._free[x] - len(y) for x, y in self._entries(standing, last=False).items()}
        free = self._free | free
        held = self._entries({name: states[0] for name, states in spreads.items()}, last=False)
        most = forced = 0
        for step in range(1, steps + 1):
            last = step == steps
            wanted = self._entries({name: states[step] for name, states in spreads.items()}, last)
            to_force: dict[str, set[str]] = defaultdict(set)
            for switch, penalties in wanted.items():
                # A flow that does not change in this step keeps the entry that it has.
                fresh = [x for x in penalties if spreads[x][step] != spreads[x][step - 1]]
                fresh.sort(key=penalties.__getitem__, reverse=True)
                room = free[switch] - len(held[switch])
                # The next state, too, will need entries beside this one's.
                share = room if last else min(room, (free[switch] + 1) // 2)
                if share < len(fresh) and self._may_force and not (last and keep_target):
                    for name in fresh[max(0, int(share)) :]:
                        to_force[name].add(switch)
            for name, switches in to_force.items():
                if spread := self._forced(self._flows[name], spreads[name][step], switches, last):
                    spreads[name][step] = spread
                    forced += len(switches)
            now = self._entries({name: states[step] for name, states in spreads.items()}, last)
            for switch, names in now.items():
                fresh = [x for x in names if spreads[x][step] != spreads[x][step - 1]]
                count = len(held[switch]) + len(fresh)
                most = max(most, count)
                if fresh and count > free[switch]:
                    raise Refusal(
                        f"the tables of {switch} have no room for {some(fresh)} in step {step}",
                        {"proven": False, "switch": switch, "flows": fresh},
                    )
            held = now
        fitted = {name: course(self._flows[name], x[1:]) for name, x in spreads.items()}
        plan = assemble(self._scenario, fitted)
        if lossy := _overloads(plan) or list(self._short_when_grown(plan)):
            raise Refusal(
                f"with flows forced onto ECMP to fit the tables, {some(map(arc_name, lossy))} "
                "would be overloaded",
                {"proven": False, "links": lossy},
            )
        return replace(plan, notes={"specific_entries": most, "forced_to_ecmp": forced})

    def _short_when_grown(self, plan: Plan) -> Mapping[Arc, float]:
        asked = self._endings.requirement
        return DirectTransition(plan.scenario, asked).short_when_grown if asked.grows else {}

    def _entries(self, state: Mapping[str, Spread], last: bool) -> Entries:
        entries: Entries = defaultdict(dict)
        for name, spread in state.items():
            flow = self._flows[name]
            for switch, ways in forks(spread).items():
                sent = {to: sum(map(spread.__getitem__, paths)) for to, paths in ways.items()}
                gap = min(_gap(sent, hops) for hops in self._wildcards(flow, switch, last))
                # The wildcard entry stands in for weights that are only a rounding away from it.
                if gap >= min(
                    sum(sent.values()), sum(map(len, ways.values())) * WHOLE / self._grid
                ):
                    entries[switch][name] = min(gap, 2 * WHOLE) * flow.volume
        return entries

    def _wildcards(self, flow: Flow, switch: str, last: bool) -> list[list[str]]:
        """The next hops of the switch's wildcard entry, as it ends up and as it starts."""
        versions = (self._endings.paths(flow), self._anywhere)[: 1 if last else 2]
        return [paths.next_hops(switch, flow.stops[-1]) for paths in versions]

    def _forced(self, flow: Flow, spread: Spread, switches: set[str], last: bool) -> Spread | None:
        """The spread when `switches` use their wildcard entries; None if that misroutes it."""
        onward, stops = forks(spread), flow.stops
        shares: dict[Path, float] = {}
        growing: list[tuple[Path, float]] = [(stops[:1], 1.0)]
        while growing and len(shares) <= MAX_EQUAL_COST:
            path, share = growing.pop()
            switch = path[-1]
            if switch == stops[-1]:
                shares[path] = share
                continue
            sent = {to: sum(map(spread.__getitem__, x)) for to, x in onward[switch].items()}
            if switch in switches or not sent:
                hops = min(self._wildcards(flow, switch, last), key=lambda x: _gap(sent, x))
                sent = dict.fromkeys(hops, 1)
            if not sent or not sent.keys().isdisjoint(path):
                return None
            growing += [((*path, to), share * x / sum(sent.values())) for to, x in sent.items()]
        in_order = all(tuple(x for x in path if x in stops) == stops for path in shares)
        if growing or not in_order or (last and self._endings.allowed(flow, shares) != [*shares]):
            return None
        return on_grid(flow, shares, self._grid)


def _gap(sent: Mapping[str, int], hops: Sequence[str]) -> float:
    """The paper's penalty: how far what a switch sends is from an even split over `hops`."""
    if not hops:
        return inf
    even = sum(sent.values()) / len(hops)
    return sum(abs(sent.get(to, 0) - even * (to in hops)) for to in dict.fromkeys((*sent, *hops)))


def _overloads(plan: Plan) -> list[Arc]:
    """The links on which some step breaks Lemma 2."""
    free = residual_capacity(plan.scenario)
    lossy: dict[Arc, int] = {}
    for stage in plan.stages:
        gains: Counter[Arc] = Counter()
        nets = [move.net_load() for move in stage.moves]
        for net in nets:
            gains.update({arc: bps for arc, bps in net.items() if bps > 0})
        lossy |= {arc: bps for arc, bps in gains.items() if bps > free[arc]}
        for net in nets:
            for arc, bps in net.items():
                free[arc] -= bps
    return list(lossy)
