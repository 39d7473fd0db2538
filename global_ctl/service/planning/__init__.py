"""Planning a request against what is in force, and against what has failed."""

from dataclasses import replace

from global_ctl import strategies
from global_ctl.drivers.staged import StagedDriver
from global_ctl.errors import InputError, Refusal
from global_ctl.matches import check_overlaps
from global_ctl.model import Network, Scenario, weight_by_path
from global_ctl.p4.packets import check_update
from global_ctl.planning.limits import check_limits
from global_ctl.planning.tags.retagging import make_way
from global_ctl.service.planning import policies, policy_checks
from global_ctl.service.planning.binding import asked, bind
from global_ctl.service.planning.checks import (
    check_agents,
    check_links,
    check_plan,
    too_many_groups,
    within_features,
)
from global_ctl.service.planning.network_state import NetworkState
from global_ctl.service.planning.outcomes import (
    EdgesMissing,
    Preliminary,
    RetiredRuleConflict,
    TransientRefusal,
)
from global_ctl.service.planning.policies import PolicyUpdate, with_withdrawal
from global_ctl.service.state.edges import Edges
from global_ctl.service.state.policy import KEY
from global_ctl.service.state.retired import conflicting_flows
from global_ctl.service.storage.records import Request
from global_ctl.strategies import Prepared
from protocol.rules import MAX_LEVEL

__all__ = [
    "EdgesMissing",
    "NetworkState",
    "PolicyUpdate",
    "Preliminary",
    "RetiredRuleConflict",
    "TransientRefusal",
    "check_request",
    "dry_run",
    "prepare",
    "resume",
    "with_withdrawal",
]


def prepare(request: Request, state: NetworkState, update: int) -> Prepared:
    """The update, or what must run before it. Raises `Refusal` or `InputError`, and does so before
    anything is changed for the update's sake."""
    scenario, preliminary, prepared = _plan(request, state, update)
    if state.retired and not preliminary and (flows := conflicting_flows(state.retired, scenario)):
        raise RetiredRuleConflict(flows)
    if state.retired and isinstance(prepared, PolicyUpdate):
        policy_checks.check_retired(state.retired, prepared.during)
    if state.edges is not None:
        needed = Edges.of(prepared.plan.scenario.flows, prepared.plan)
        if isinstance(prepared, PolicyUpdate):
            needed |= prepared.during.edges(state.policy_holders - state.absent)
        for switch in {switch for switch, _, _ in needed.order}:
            if max(needed.levels(switch).values()) > MAX_LEVEL:
                raise Refusal(f"{switch}: more than {MAX_LEVEL} levels of overlapping matches")
        if not state.edges.covers(needed):
            if absent := needed.switches_beyond(state.edges) & state.absent:
                raise TransientRefusal(f"the agent of {min(absent)} does not answer, and is needed")
            raise EdgesMissing(needed)
    return preliminary or prepared


def dry_run(request: Request, state: NetworkState) -> Prepared:
    """The update's own plan. What it would wait for, or do first, does not stop this."""
    request = with_withdrawal(request, state.policy)
    prepared = _plan(request, replace(state, unproven=frozenset()), 1)[2]
    return (
        replace(prepared, plan=prepared.shown) if isinstance(prepared, PolicyUpdate) else prepared
    )


def _plan(
    request: Request, state: NetworkState, update: int
) -> tuple[Scenario, Preliminary | None, Prepared]:
    dead = {arc for arc in state.network.delay if not set(arc).isdisjoint(request.without)}
    state = replace(state, down=state.down | dead)
    request, new_policy = policies.set_apart(request, state)
    scenario = bind(request, state)
    check_overlaps(scenario.flows)
    if not scenario.sections:
        # A section may let the strategy choose another target, so then only its plan is checked.
        check_links(asked(request, scenario), state)
    options = within_features(request.options, state.features)
    if state.policy and not new_policy:
        policy_checks.check_not_drained(scenario, state.policy.record)
        scenario = replace(scenario, network=state.policy.left_of(scenario.network))
        options = state.policy.left_for_flows(options)
    retired, preliminary = state.retired, None
    if first := make_way(scenario, retired or {}):
        check_limits(first, options)
        check_agents(first, state)
        preliminary = Preliminary(first, StagedDriver.of(first, update), 0)
        tagged = {move.flow: move.new for move in first.moves}
        flows = (replace(x, old=tagged[x.id]) if x.id in tagged else x for x in scenario.flows)
        scenario = replace(scenario, flows=tuple(flows))
    plan_it = new_policy.prepare if new_policy else strategies.prepare
    prepared = plan_it(scenario, request.strategy, options, update, retired)
    if options.split and too_many_groups(prepared.plan, state.features):
        options = replace(options, split=False)
        prepared = plan_it(scenario, request.strategy, options, update, retired)
    if state.policy and not new_policy:
        policy_checks.check_apart(prepared.plan, state.policy.record)
    check_links(asked(request, prepared.plan.scenario), state)
    if any(features.runs_p4 for features in state.features.values()):
        for each in filter(None, (preliminary, prepared)):
            check_update(each.plan.scenario, each.driver)
    check_plan(prepared.plan, state)
    return scenario, preliminary, prepared


def resume(request: Request, state: NetworkState, update: int) -> Prepared:
    """Plan the rest of an interrupted update. The request's flows are the target that it first
    had, and no section may lead to another."""
    sections = request.target.sections
    policy = {KEY: sections[KEY]} if policies.installs(request, state) else {}
    if sections.keys() - policy.keys():
        wanted = {flow.id: weight_by_path(flow.new) for flow in request.target.flows if flow.new}
        try:
            prepared = prepare(request, state, update)
            flows = prepared.plan.scenario.flows
            if isinstance(prepared, Preliminary):
                return prepared
            if {flow.id: weight_by_path(flow.new) for flow in flows if flow.new} == wanted:
                return prepared
        except (TransientRefusal, RetiredRuleConflict, EdgesMissing):
            raise
        except (Refusal, InputError):
            pass
        # The sections made the strategy choose anew, or no longer fit the flows.
        request = replace(request, target=replace(request.target, sections=policy))
    return prepare(request, state, update)


def check_request(request: Request, network: Network) -> None:
    """Raise `InputError` for what is wrong whatever is in force."""
    strategies.check_settings(request.strategy, request.options)
    for link in request.target.network.links:
        if (link.a, link.b) not in network.capacity:
            raise InputError(f"link {link.a}-{link.b} is not in the controller's network")
    for switch in request.without:
        if switch not in network.neighbours:
            raise InputError(f"unknown switch {switch}")
