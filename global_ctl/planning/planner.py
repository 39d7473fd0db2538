"""From a scenario to segments and ranked moves, by the mildest means that work."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from math import ceil

from global_ctl.errors import Refusal
from global_ctl.model import MBPS, Arc, Scenario, arc_name, mbps
from global_ctl.options import Options
from global_ctl.plan import Kind, Move, Plan, Segment, Stage
from global_ctl.planning.capacity import check_target, free_bps, residual_capacity
from global_ctl.planning.detours import order_with_detours
from global_ctl.planning.order import FEW_JOBS, Order, Stuck, order, problem_of
from global_ctl.planning.refusals import impossible, some
from global_ctl.planning.search.jobs import FORWARD
from global_ctl.planning.search.whole import extra_room
from global_ctl.planning.segments import first_segments, segment_flows, whole_flow
from global_ctl.planning.steady import steady_rules

_ADVICE_TRIES = 4
_ADVICE_STEP = 1000
"""Extra capacity is advised in whole kilobits per second."""


def plan_update(scenario: Scenario, options: Options) -> Plan:
    """One stage of ranked moves. Raises `Refusal`."""
    check_target(scenario)
    try:
        segments, moves = _search(scenario, residual_capacity(scenario), options)
    except Stuck as stuck:
        raise _refusal(scenario, options, stuck) from None
    return Plan(scenario, tuple(segments), (Stage(tuple(moves)),))


def _search(
    scenario: Scenario, residual: Mapping[Arc, int], options: Options, thorough: bool = True
) -> tuple[list[Segment], list[Move]]:
    found: list[tuple[list[Segment], Order]] = []
    failures: list[tuple[list[Segment], Stuck]] = []
    for segments in _segmentations(scenario, options):
        steady = steady_rules(scenario.flows, segments)
        # Once there is a plan, more tags are worth trying only to do without its splits.
        allowed, solver = (replace(options, split=False), False) if found else (options, thorough)
        try:
            ordered = order(
                problem_of(scenario.network, segments, residual, allowed, steady), solver
            )
        except Stuck as stuck:
            failures.append((segments, stuck))
            continue
        found.append((segments, ordered))
        if not ordered.splits or len(segments) > FEW_JOBS:
            break
    if found:
        segments, ordered = found[-1]
        return segments, (ordered.pipelined() if thorough else ordered).moves()
    segments, failure = min(failures, key=lambda pair: len(pair[1].partial.left))
    if thorough and options.max_tag and not impossible(scenario):
        if aside := order_with_detours(scenario, segments, residual, options):
            return segments, aside
        # A segment's detour must keep off the rest of its flow; a whole flow's may go anywhere.
        whole = [whole_flow(flow) for flow in scenario.flows if flow.changes]
        if aside := order_with_detours(scenario, whole, residual, options):
            return whole, aside
    raise failure


def _segmentations(scenario: Scenario, options: Options) -> Iterator[list[Segment]]:
    """First with few tags. With more, a tangle can be split and holds no link meanwhile, and the
    paths of a spread flow change all at once."""
    segments = first_segments(scenario.flows, options)
    yield segments
    tangled = any(segment.kind is Kind.IN_LOOP for segment in segments)
    spread = {x.id for x in scenario.flows if x.changes and max(len(x.old), len(x.new)) > 1}
    if tangled and options.max_tag:
        yield segment_flows(scenario.flows, in_loop=False)
    if spread and options.max_tag:
        yield segment_flows(scenario.flows, spread, in_loop=False)


def _refusal(scenario: Scenario, options: Options, stuck: Stuck) -> Refusal:
    proven = impossible(scenario)
    if proven:
        verdict = "This is proven impossible, over any paths and with any splits"
    elif stuck.exhausted and not options.split:
        verdict = "Whole moves are proven not to fit in any order; the search for detours gave up"
    else:
        verdict = "The search gave up; an order may yet exist"
    extra = _extra_capacity(scenario, options, stuck)
    advice = some(f"{mbps(bps)} on {arc_name(arc)}" for arc, bps in extra.items())
    listed = [{"link": arc, "extra_mbps": bps / MBPS} for arc, bps in extra.items()]
    return Refusal(
        f"{stuck}. {verdict}. This extra capacity would be enough: {advice}",
        stuck.details | {"proven": proven, "extra_capacity": listed},
    )


def _extra_capacity(scenario: Scenario, options: Options, stuck: Stuck) -> dict[Arc, int]:
    """Capacity with which this planner is seen to find an order, or else with which no link that
    it was stuck on is scarce."""
    capacity, residual = scenario.network.capacity, residual_capacity(scenario)
    load = scenario.start_load
    extra: Counter[Arc] = Counter()
    for tries_left in reversed(range(_ADVICE_TRIES)):
        problem = stuck.problem
        short = extra_room(stuck.partial)
        if not tries_left:
            short = [-bps for bps in problem.free[FORWARD]]
            for link, bps, _ in (use for job in problem.jobs for use in job.uses[FORWARD]):
                short[link] += bps
        for arc, bps in zip(problem.arcs, short, strict=True):
            if bps > 0:
                named = arc[::-1] if arc[::-1] in extra else arc
                wanted = load[arc] + residual[arc] + bps - capacity[arc]
                extra[named] = max(extra[named], ceil(wanted / _ADVICE_STEP) * _ADVICE_STEP)
        for arc in capacity:
            more = extra[arc] + extra[arc[::-1]]
            residual[arc] = free_bps(capacity[arc] + more, load[arc])
        try:
            _search(scenario, residual, options, thorough=False)
            break
        except Stuck as still:
            stuck = still
    return dict(extra)
