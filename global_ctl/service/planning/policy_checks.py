"""Holding a policy apart from the flows beside it, and to the switches that can take it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

from global_ctl.errors import Refusal
from global_ctl.matches import overlapping
from global_ctl.model import Flow, Scenario
from global_ctl.plan import Plan
from global_ctl.planning.tags.claims import RetiredRules
from global_ctl.service.planning.network_state import NetworkState
from global_ctl.service.planning.outcomes import RetiredRuleConflict, TransientRefusal
from global_ctl.service.state.policy import PolicyRecord
from global_ctl.strategies.incremental.policies.headers import Pattern
from global_ctl.strategies.zupdate.requirement import KEY as REQUIREMENT
from global_ctl.strategies.zupdate.requirement import Requirement
from protocol.messages import SetPolicy
from protocol.rules import MAX_LEVEL, own_vlan


def check_apart(plan: Plan, record: PolicyRecord) -> None:
    """Refuse a flow that has one of the policy's tags, or whose packets the policy might take."""
    lanes = [(flow.id, route) for flow in plan.scenario.flows for route in flow.old]
    lanes += [(move.flow, lane) for move in plan.moves for lane in move.new]
    for name, lane in lanes:
        if max(lane.tags) >= record.first_tag:
            raise Refusal(f"flow {name} has a tag that the policy needs; give the site more vlans")
    flows = {flow.id: flow for flow in plan.scenario.flows}
    places = ((flows[name], switch) for name, lane in lanes for switch in lane.path)
    for flow, switch, ingress in _rivals(places, record):
        raise Refusal(
            f"flow {flow} passes {switch}, where its match overlaps ingress {ingress} of the policy"
        )


def check_not_drained(scenario: Scenario, record: PolicyRecord) -> None:
    """A drain moves only flows, and must not leave the policy's traffic behind unsaid."""
    asked = Requirement.from_section(scenario.sections.get(REQUIREMENT, {}))
    for (a, b), _ in record.load:
        if {a, b} & asked.drain_switches or {(a, b), (b, a)} & asked.drain_links:
            raise Refusal(f"the policy uses link {a}-{b}; first apply one that does not")


def check_retired(retired: Mapping[str, RetiredRules], record: PolicyRecord) -> None:
    places = ((each.flow, switch) for each in retired.values() for switch, _ in each.hops)
    names = {flow for flow, _, _ in _rivals(places, record)}
    names.update(x for x in retired if any(tag >= record.first_tag for _, tag in retired[x].hops))
    if names:
        raise RetiredRuleConflict(names)


def _rivals(
    places: Iterable[tuple[Flow, str]], record: PolicyRecord
) -> Iterator[tuple[str, str, str]]:
    """Each flow, switch and ingress entry there that share a packet."""
    passing: dict[str, dict[str, Flow]] = defaultdict(dict)
    for flow, switch in places:
        if flow.match and own_vlan(flow.match) is None:
            passing[switch][flow.id] = flow
    entries = [entry for version in record.versions for entry in version.ingress]
    for switch, flows in passing.items():
        ingress = [
            (x["id"], Pattern.of(x["match"]).to_match()) for x in entries if x["switch"] == switch
        ]
        for flow_id, name in overlapping(((x.id, x.match) for x in flows.values()), ingress):
            yield flow_id, switch, name


def check_switches(steps: Iterable[Mapping[str, SetPolicy]], state: NetworkState) -> None:
    """A switch that is cut off can wait for its entries until its agent returns."""
    holding = (
        {switch for switch, held in state.policy.tables.items() if held} if state.policy else set()
    )
    for switch, command in (item for step in steps for item in step.items()):
        holding.add(switch)
        if any(entry.level > MAX_LEVEL for entry in command.put):
            raise Refusal(f"{switch}: more than {MAX_LEVEL} levels of overlapping rules")
    if unable := holding - state.policy_holders - state.absent:
        raise Refusal(f"{min(unable)} cannot hold a policy; only Open vSwitch can")
    for switch in sorted(holding & state.absent):
        if not all((switch, x) in state.down for x in state.network.neighbours[switch]):
            raise TransientRefusal(
                f"the agent of {switch} does not answer, and the policy needs it"
            )
