"""An update as units to be put in rounds, and those rounds as stages of moves.

One congestion-free order is found first, and each unit may come no sooner than the units that make
room for it there. Any rounds that respect this are then congestion-free too.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from global_ctl.model import Arc, Flow, Route, Scenario
from global_ctl.options import Options
from global_ctl.plan import Kind, Move, Plan, Segment, Stage
from global_ctl.planning.capacity import residual_capacity
from global_ctl.strategies.incremental.policies.policy import PolicyRule
from global_ctl.strategies.incremental.policies.slicing import Slice
from global_ctl.strategies.incremental.policies.tables import TableChange, count
from global_ctl.strategies.incremental.space import Place, RuleSpace, Schedule, Unit
from global_ctl.strategies.two_phase import order_end_to_end, versioned
from global_ctl.tables import Tables


class Wave(NamedTuple):
    """Units of one round that fit in any order, once those of the waves before have moved."""

    moves: list[Move]
    """Those of the flows that are no slice's."""
    slices: list[Slice]


class Units:
    """The units are the ranked moves, then the slices whose paths stay as they are."""

    def __init__(self, scenario: Scenario, tables: TableChange | None, options: Options) -> None:
        self._scenario = scenario
        self._tables = tables
        self._slices = tables.slices if tables else []
        self._slice_of = {flow.id: piece for piece in self._slices for flow in piece.flows}
        whole = [
            versioned(flow, options)
            for flow in scenario.flows
            if flow.changes and flow.id not in self._slice_of
        ]
        # The scenario's own flows, since theirs are the tags in force.
        flows = {flow.id: flow for flow in scenario.flows}
        for piece in self._slices:
            whole += _as_segment([flows[flow.id] for flow in piece.flows], options)
        self._segments, self._moves = order_end_to_end(scenario, whole, options)
        self._unit_of = {
            self._slice_of[move.flow].id: rank
            for rank, move in enumerate(self._moves)
            if move.flow in self._slice_of
        }
        still = [piece.id for piece in self._slices if piece.id not in self._unit_of]
        self._unit_of |= {name: j for j, name in enumerate(still, len(self._moves))}
        self._after = [*_prerequisites(self._moves, residual_capacity(scenario))]
        self._after += [frozenset()] * len(still)

    @property
    def flow_rules(self) -> Counter[str]:
        """What the flows that are no slice's hold on each switch, before or after."""
        before, after = (Counter(switch for switch, _ in held) for held in self._flow_places)
        return before | after

    @cached_property
    def _flow_places(self) -> tuple[frozenset[Place], frozenset[Place]]:
        plain = tuple(flow for flow in self._scenario.flows if flow.id not in self._slice_of)
        moves = tuple(move for move in self._moves if move.flow not in self._slice_of)
        scenario = replace(self._scenario, flows=plain)
        after = Tables.after(Plan(scenario, (), (Stage(moves),)))
        return self._places(Tables.before(scenario)), self._places(after)

    def rule_space(self) -> RuleSpace:
        before, after = self._flow_places
        units = {
            rank: Unit(
                sum(lane.bps for lane in move.new or move.old),
                _rules(move.flow, move.new) - before,
                _rules(move.flow, move.old) - after,
            )
            for rank, move in enumerate(self._moves)
        }
        start, first, last = (Counter(s for s, _ in held) for held in (before, before, after))
        least: Counter[str] = Counter()
        if tables := self._tables:
            for piece in self._slices:
                new, old = map(_at, tables.needs(piece))
                units[self._unit_of[piece.id]] = Unit(piece.volume, new, old)
            for flows, peaks in zip((first, last), tables.least_peaks(), strict=True):
                least |= Counter({s: peak + flows[s] for s, peak in peaks.items()})
            start, first, last = (
                start + tables.start,
                first + tables.usual,
                last + count(tables.new),
            )
        ordered = [replace(units[j], after=earlier) for j, earlier in enumerate(self._after)]
        return RuleSpace(ordered, start, first | last, least)

    def waves(self, schedule: Schedule) -> list[list[Wave]]:
        """For each round. The controller, and not the agents, keeps a policy's slices in order."""
        rounds: list[list[Wave]] = [[] for _ in set(schedule)]
        slices = {self._unit_of[piece.id]: piece for piece in self._slices}
        depths: list[int] = []
        for j, number in enumerate(schedule):
            earlier = (depths[i] + 1 for i in self._after[j] if schedule[i] == number)
            depths.append(max(earlier, default=0))
            if depths[j] == len(rounds[number]):
                rounds[number].append(Wave([], []))
            wave = rounds[number][depths[j]]
            if j in slices:
                wave.slices.append(slices[j])
            else:
                wave.moves.append(replace(self._moves[j], after=()))
        return rounds

    def slice_rounds(self, schedule: Schedule) -> Schedule:
        return [schedule[self._unit_of[piece.id]] for piece in self._slices]

    def plan(self, schedule: Schedule) -> Plan:
        segments = list(self._segments)
        stages: list[list[Move]] = [[] for _ in set(schedule)]
        new_rank: dict[int, int] = {}
        for rank, move in enumerate(self._moves):
            stage = stages[schedule[rank]]
            new_rank[rank] = len(stage)
            piece = self._slice_of.get(move.flow)
            if piece and len(flows := piece.flows) == 2:
                gone, added = flows
                stage.append(Move(gone.id, move.old, (), move.segment))
                stage.append(Move(added.id, (), move.new, len(segments)))
                segments[move.segment] = Segment(gone.id, move.old, (), Kind.WITHDRAW)
                segments.append(Segment(added.id, (), move.new, Kind.ADD))
            else:
                after = tuple(new_rank[r] for r in move.after if schedule[r] == schedule[rank])
                stage.append(replace(move, after=after))
        return Plan(self._scenario, tuple(segments), tuple(Stage(tuple(x)) for x in stages))

    def _places(self, tables: Tables) -> frozenset[Place]:
        held = tables.in_force(self._scenario.network.switches)
        return frozenset((switch, (rule.flow, rule.tag)) for _, switch, rule in held)


def _as_segment(flows: Sequence[Flow], options: Options) -> list[Segment]:
    """A slice's segment, if it has one. One stamp turns it all at once, even as two flows."""
    if len(flows) == 2:
        gone, added = flows
        return [Segment(gone.id, gone.old, added.new, Kind.TAGGED, splittable=False)]
    return [replace(versioned(flow, options), splittable=False) for flow in flows if flow.changes]


def _rules(flow: str, lanes: Iterable[Route]) -> frozenset[Place]:
    return frozenset(
        (switch, (flow, tag))
        for lane in lanes
        for switch, tag in zip(lane.path[:-1], lane.tags, strict=False)
    )


def _at(entries: Iterable[PolicyRule]) -> frozenset[Place]:
    return frozenset((entry.switch, entry) for entry in entries)


def _prerequisites(moves: Sequence[Move], residual: Mapping[Arc, int]) -> Iterator[frozenset[int]]:
    """For each move, the earlier ones whose capacity it takes over, or that it must follow."""
    free = dict(residual)
    released: dict[Arc, deque[tuple[int, int]]] = defaultdict(deque)
    latest_part: dict[str, int] = {}
    for rank, move in enumerate(moves):
        earlier = {*move.after, latest_part.get(move.flow, rank)} - {rank}
        latest_part[move.flow] = rank
        for arc, bps in move.net_load().items():
            if bps < 0:
                released[arc].append((rank, -bps))
                continue
            own = min(bps, free[arc])
            free[arc] -= own
            short = bps - own
            while short:
                giver, given = released[arc].popleft()
                earlier.add(giver)
                if given > short:
                    released[arc].appendleft((giver, given - short))
                short -= min(short, given)
        yield frozenset(earlier)
