"""Holding a plan to what the switches can do, and to the links and agents that work."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import pairwise

from global_ctl.errors import Refusal
from global_ctl.model import Arc, Flow, Path
from global_ctl.options import Options
from global_ctl.plan import Move, Plan
from global_ctl.planning.limits import most_rules
from global_ctl.service.planning.network_state import NetworkState
from global_ctl.service.planning.outcomes import (
    TransientRefusal,
)
from global_ctl.tables import Tables
from protocol.rules import Features, own_vlan


def within_features(options: Options, features: Mapping[str, Features]) -> Options:
    steps = min([options.weight_steps, *(each.weight_steps for each in features.values())])
    sizes = dict(options.table_size)
    for switch, each in features.items():
        if each.table_size is not None:
            sizes[switch] = min(each.table_size, sizes.get(switch, each.table_size))
    return replace(
        options,
        split=options.split and steps > 1,
        weight_steps=max(steps, 1),
        max_tag=min([options.max_tag, *(each.max_tag for each in features.values())]),
        table_size=sizes,
    )


def too_many_groups(plan: Plan, features: Mapping[str, Features]) -> str | None:
    """What is wrong, if a switch might need more split rules than it holds."""
    limits = {s: 0 if f.weight_steps <= 1 else f.max_groups for s, f in features.items()}
    most = most_rules(plan)
    if all(limit is None or limit >= most for limit in limits.values()):
        return None
    tables = Tables.before(plan.scenario)
    split: dict[str, set[tuple[str, int]]] = defaultdict(set)
    for stage in plan.stages:
        for switch in limits:
            split[switch] = {(r.flow, r.tag) for r in tables.rules(switch) if len(r.hops) > 1}
        for move in stage.moves:
            tables.shift(move)
            for lane in move.new:
                for switch, tag in zip(lane.path[:-1], lane.tags, strict=False):
                    if len(tables.rule(switch, (move.flow, tag)).hops) > 1:
                        split[switch].add((move.flow, tag))
        for switch, limit in limits.items():
            if limit is not None and len(split[switch]) > limit:
                return f"{switch} would need {len(split[switch])} split rules, and holds {limit}"
    return None


def check_plan(plan: Plan, state: NetworkState) -> None:
    flows = plan.scenario.flows
    check_new_lanes(plan, state)
    if cause := too_many_groups(plan, state.features):
        raise Refusal(cause)
    for flow in flows if state.needs_matches else ():
        if flow.new and not flow.match:
            raise Refusal(
                f"flow {flow.id} has no match, and a real switch knows a flow only by its headers; "
                'give it one, such as "match": {"ipv4_dst": "10.0.0.2", "udp_dst": 5001}'
            )
    _check_vlans((flow for flow in flows if flow.new and not flow.old), state.features.values())
    check_agents(plan, state)


def check_new_lanes(plan: Plan, state: NetworkState) -> None:
    check_links(((move.flow, arc) for move in plan.moves for arc in _gaining(move)), state)
    for move in plan.moves if state.unproven else ():
        for a, b in (arc for lane in move.new for arc in pairwise(lane.path)):
            if (a, b) in state.unproven:
                raise TransientRefusal(
                    f"no hello has shown that the port of {a} leads to {b}, and flow {move.flow} "
                    f"needs it; check the cable, the site's ports and the agent of {b}"
                )


def _gaining(move: Move) -> Iterator[Arc]:
    """The links that get more of the flow. To save one path of a flow, a repair may have to give
    new tags to another that stays on a failed link. This counts weights, unlike `net_load`, since
    a flow of no volume needs its links too."""
    weights = Counter[Arc]()
    for sign, lanes in ((1, move.new), (-1, move.old)):
        for lane in lanes:
            weights.update(dict.fromkeys(pairwise(lane.path), sign * lane.weight))
    return (arc for arc, weight in weights.items() if weight > 0)


def _check_vlans(added: Iterable[Flow], features: Iterable[Features]) -> None:
    reserved = {range(x.first_vlan, x.first_vlan + x.max_tag) for x in features if x.first_vlan}
    for flow in added:
        for ids in (ids for ids in reserved if (own_vlan(flow.match) or 0) in ids):
            raise Refusal(
                f"flow {flow.id} has VLAN {own_vlan(flow.match)}, but {ids[0]} to {ids[-1]} are "
                "reserved for tags; give the site other vlans"
            )


def check_agents(plan: Plan, state: NetworkState) -> None:
    for switch, flow_id in _writes(plan, state.down) if state.absent else ():
        if switch in state.absent:
            raise TransientRefusal(
                f"the agent of {switch} does not answer, and flow {flow_id} needs it"
            )


def _writes(plan: Plan, down: frozenset[Arc]) -> Iterator[tuple[str, str]]:
    """Each switch and flow for which the plan does more than delete a rule that is out of use. A
    flow that is withdrawn goes on sending until its first switch has deleted its own."""
    before, after = Tables.before(plan.scenario), Tables.after(plan)
    for move in plan.moves:
        yield from ((switch, move.flow) for lane in move.new for switch in lane.path[:-1])
        if not move.new and any(lane.path[:2] not in down for lane in move.old):
            yield move.head, move.flow
    for switch in plan.scenario.network.switches:
        for flow, tag, hops in before.changes_to(after, switch):
            if hops and len(before.rule(switch, (flow, tag)).hops) > 1:
                yield switch, flow


def check_links(paths: Iterable[tuple[str, Path]], state: NetworkState) -> None:
    if not (state.down or state.silent):
        return
    uses = [(arc, flow) for flow, path in paths for arc in pairwise(path)]
    for failed, refusal, cause in (
        (state.down, Refusal, "is down"),
        (state.silent, TransientRefusal, "carries no messages between its agents"),
    ):
        for (a, b), flow in uses:
            if (a, b) in failed:
                details = {"link": [a, b], "flows": sorted({f for x, f in uses if x == (a, b)})}
                cause = state.miswired.get((a, b), cause)
                raise refusal(f"link {a}-{b} {cause}, and flow {flow} needs it", details)
