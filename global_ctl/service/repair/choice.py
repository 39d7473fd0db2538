"""Choosing a repair's target: one for which the planner finds a safe update."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

from global_ctl.errors import Refusal
from global_ctl.model import Arc, Flow, Route, Scenario
from global_ctl.phrases import listed
from global_ctl.service import planning
from global_ctl.service.planning import NetworkState
from global_ctl.service.storage.records import Request
from global_ctl.targets.repairing import way_back, way_round

REPAIR, RETURN = "repair", "return"
_MOST_TRIES = 32

_Propose = Callable[[set[str], set[Arc]], list[Flow]]
"""From the flows that must stay, and further links to keep off, to the flows to move."""


@dataclass(frozen=True)
class Choice:
    request: Request
    """It may list no flow."""
    unsaved: Mapping[str, str] | None
    """The flows that it leaves on a failed link, each with the reason; None for a return."""


def choose_repair(state: NetworkState, held: frozenset[Arc]) -> Choice:
    network, failed = state.network, state.down | state.silent
    scenario, unusable = _for_flows(state), _unusable(state)
    reasons: dict[str, str] = {}

    def propose(pinned: set[str], closed: set[Arc]) -> list[Flow]:
        moved, unsaved = way_round(scenario, failed, unusable | closed, held, pinned)
        reasons.update(unsaved)
        return moved

    moved, refusals = _plannable(propose, state)
    after = {flow.id: flow for flow in (*state.flows, *moved)}
    unsaved = {
        name: refusals.get(name) or reasons.get(name, "no safe update was found")
        for name, flow in after.items()
        if not failed.isdisjoint(_arcs(flow.new))
    }
    used = {arc for flow in state.flows for arc in _arcs(flow.old) if arc in failed}
    target = Scenario(REPAIR, network, tuple(moved))
    return Choice(Request(target, partial=True, cause=_cause(used, state)), unsaved)


def choose_return(state: NetworkState, homes: Mapping[str, Sequence[Route]]) -> Choice:
    scenario, unusable = _for_flows(state), _unusable(state)

    def propose(pinned: set[str], closed: set[Arc]) -> list[Flow]:
        shut = unusable | closed
        free = {x: to for x, to in homes.items() if x not in pinned and shut.isdisjoint(_arcs(to))}
        return way_back(scenario, free)

    target = Scenario(RETURN, state.network, tuple(_plannable(propose, state)[0]))
    return Choice(Request(target, partial=True, cause="the flows' own paths work again"), None)


def _plannable(propose: _Propose, state: NetworkState) -> tuple[list[Flow], dict[str, str]]:
    """The flows to move, and the planner's objection to each that it will not. One such flow must
    not hold up the others, so it is looked for by halving."""
    refusals: dict[str, str] = {}
    deferred, closed = set[str](), set[Arc]()
    for _ in range(_MOST_TRIES):
        if not (moved := propose(deferred.union(refusals), closed)):
            break
        target = Scenario("", state.network, tuple(moved))
        try:
            planning.dry_run(Request(target, partial=True, cause=REPAIR), state)
            return moved, refusals
        except Refusal as refusal:
            full = refusal.details.get("switch", "")
            if onward := {(full, to) for to in state.network.neighbours.get(full, ())} - closed:
                closed |= onward
            elif len(moved) == 1:
                refusals[moved[0].id] = str(refusal)
                deferred.clear()
            else:
                deferred.update(flow.id for flow in moved[len(moved) // 2 :])
    return [], refusals


def _for_flows(state: NetworkState) -> Scenario:
    network = state.policy.left_of(state.network) if state.policy else state.network
    return Scenario("", network, state.flows)


def _unusable(state: NetworkState) -> frozenset[Arc]:
    """A switch whose agent is absent takes no new rule."""
    neighbours = state.network.neighbours
    return state.unproven.union((x, to) for x in state.absent for to in neighbours[x])


def _arcs(routes: Sequence[Route]) -> list[Arc]:
    return [arc for route in routes for arc in pairwise(route.path)]


def _cause(arcs: set[Arc], state: NetworkState) -> str:
    neighbours = state.network.neighbours
    dead = {
        switch
        for switch in state.absent.intersection(end for arc in arcs for end in arc)
        if all((switch, x) in state.down or x in state.absent for x in neighbours[switch])
    }
    causes = [f"switch {switch} is down" for switch in sorted(dead)]
    for a, b in sorted({(min(arc), max(arc)) for arc in arcs if dead.isdisjoint(arc)}):
        fault = "is down" if (a, b) in state.down else "carries no messages between its agents"
        causes.append(f"link {a}-{b} {state.miswired.get((a, b), fault)}")
    return listed(causes)
