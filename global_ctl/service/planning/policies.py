"""Planning a request whose policy is to be installed as it stands, with priorities and rewrites."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from global_ctl.drivers.parts import install_updates
from global_ctl.drivers.staged import StagedDriver
from global_ctl.errors import Refusal
from global_ctl.gc_pause import gc_paused
from global_ctl.model import Flow, Scenario, loads
from global_ctl.options import Options
from global_ctl.plan import Plan, Shift, Stage
from global_ctl.planning.limits import check_limits
from global_ctl.planning.tags.claims import RetiredRules
from global_ctl.planning.tags.retagging import retag
from global_ctl.service.planning.checks import check_links, check_new_lanes
from global_ctl.service.planning.network_state import NetworkState
from global_ctl.service.planning.policy_checks import check_apart, check_switches
from global_ctl.service.state.policy import KEY, NO_POLICY, PolicyInForce, PolicyRecord, Version
from global_ctl.service.state.recovery import drain_ms
from global_ctl.service.storage.records import Request
from global_ctl.strategies import Prepared
from global_ctl.strategies.incremental import Rounds, Settings
from global_ctl.strategies.incremental.policies.edge import Exchange
from global_ctl.strategies.incremental.policies.entries import entries_of, from_wire, to_wire
from global_ctl.strategies.incremental.policies.policy import Policy, PolicyRule, highest_first
from global_ctl.strategies.incremental.policies.slicing import Listed, PolicyChange, read_ingress
from global_ctl.strategies.incremental.policies.tables import TableChange, count
from global_ctl.strategies.incremental.program import Objective
from global_ctl.strategies.incremental.steps import Step, Wait
from protocol.messages import Command, SetPolicy

_LEAST_TAGS, _MOST_TAGS = 3, 16
"""Reserved for a policy. Versions take them in turn, so that none meets a switch's cached copy of
an entry that an earlier one had."""
_HANDOVER_MS = 20.0
"""Allowed for a confirmed change to take effect, before other traffic takes the links it frees."""


@dataclass(frozen=True)
class PolicyUpdate(Prepared):
    """Its `plan` has only the flows beside the policy, and a stage for each step."""

    driver: StagedDriver
    steps: Sequence[Mapping[str, SetPolicy]]
    """One for each of the driver's stages, and with the switches that are cut off."""
    during: PolicyRecord
    after: PolicyRecord | None
    shown: Plan
    """With a flow for each slice, and a stage for each round."""


def with_withdrawal(request: Request, in_force: PolicyInForce | None) -> Request:
    """A forced whole target that has no policy withdraws the one in force. This makes it say so."""
    if not (in_force and request.force) or request.partial:
        return request
    sections = {**NO_POLICY.as_target(), **request.target.sections}
    return replace(request, target=replace(request.target, sections=sections))


def installs(request: Request, state: NetworkState) -> bool:
    """Whether the request has a policy for the switches to hold. Otherwise they get the flows that
    stand in for its slices, as they do where an earlier release put those in force."""
    if KEY not in request.target.sections:
        return False
    if state.policy:
        return True
    unable = set(state.network.switches) - state.policy_holders - state.absent
    if unable or not state.policy_holders:
        return False
    stand_ins = {flow.id for flow in PolicyChange.of(request.target.sections[KEY]).flows}
    return not any(flow.id in stand_ins for flow in state.flows)


def set_apart(request: Request, state: NetworkState) -> tuple[Request, "NewPolicy | None"]:
    """The request for the flows alone, and the change of policy if it asks for one."""
    target = request.target
    if not installs(request, state):
        if request.old:
            request = replace(request, target=replace(target, sections={}))
        return request, None
    sections = dict(target.sections)
    section = sections.pop(KEY)
    stand_ins = {flow.id for flow in PolicyChange.of(section).flows}
    flows = tuple(flow for flow in target.flows if flow.id not in stand_ins)
    request = replace(request, target=replace(target, flows=flows, sections=sections))
    new = NewPolicy({**section, "new": section["old"]} if request.old else section, state)
    if not request.force:
        new.check_fresh()
    return request, None if new.in_force else new


class NewPolicy:
    def __init__(self, section: Mapping[str, Listed], state: NetworkState) -> None:
        self._section, self._state = section, state
        self._record = record = state.policy.record if state.policy else _reserve_tags(state)
        self._entries = [self._entries_of(version) for version in record.versions]
        wanted = Version(0, [*map(dict, section["ingress"])], [*map(dict, section["new"])])
        self._target = wanted._replace(tag=self._choose_tag(wanted))

    @property
    def in_force(self) -> bool:
        return self._record.versions == (self._target,)

    def check_fresh(self) -> None:
        lists = self._record.versions[0].rules, self._section["old"]
        held, assumed = (set(Policy.read("old", rules).rules) for rules in lists)
        if held != assumed:
            fact = (
                "the old policy is not the one in force; start from the current configuration, or "
                "force the target"
                if self._state.policy
                else "no policy is in force yet; first apply the old one, with --old"
            )
            raise Refusal(f"stale: {fact}", {"stale": True})

    @gc_paused()
    def prepare(
        self,
        scenario: Scenario,
        strategy: str,
        options: Options,
        update: int,
        retired: Mapping[str, RetiredRules] | None,
    ) -> PolicyUpdate:
        """`scenario` has the flows beside the policy. Any strategy but `incremental` takes as few
        rounds as the tables allow."""
        started, state, record = time.process_time(), self._state, self._record
        if strategy == "incremental":
            settings = options.read(Settings)
        elif scenario.sections:
            raise Refusal(f"a policy cannot change together with a {min(scenario.sections)}")
        else:
            settings = Settings(Objective.ROUNDS)
        options = replace(
            options, max_tag=min(options.max_tag, record.first_tag - 1), in_loop=False
        )
        tables, unmixed = self._tables()
        check_links(((flow.id, x.path) for flow in tables.change.flows for x in flow.new), state)
        sections = {KEY: self._section} if unmixed else {}
        flows = (*scenario.flows, *_stand_ins(tables, scenario))
        rounds = Rounds(
            replace(scenario, flows=flows, sections=sections), tables, settings, options
        )
        shown = replace(rounds.plan, notes={**rounds.plan.notes, KEY: "installed on the switches"})
        check_new_lanes(shown, state)
        stages = _stages(rounds.steps, shown, settings.linger_ms)
        plan = retag(Plan(scenario, shown.segments, stages, shown.notes), retired, options.max_tag)
        check_limits(plan, options)
        during, after = self._records(tables, rounds.steps)
        check_apart(plan, during)
        steps = [_commands(x.entries, update, stage) for stage, x in enumerate(rounds.steps)]
        check_switches(steps, state)
        timed: list[tuple[float, Mapping[str, Command]]] = [
            (stage.pause_ms, {**moves, **{s: x for s, x in step.items() if s not in state.absent}})
            for stage, moves, step in zip(stages, install_updates(plan, update), steps, strict=True)
        ]
        plan_ms = (time.process_time() - started) * 1000
        return PolicyUpdate(plan, StagedDriver(update, timed), plan_ms, steps, during, after, shown)

    def _entries_of(self, version: Version) -> list[PolicyRule]:
        ingress, policy = read_ingress(version.ingress), Policy.read("new", version.rules)
        return entries_of(ingress, policy, version.tag, self._record.last_tag)

    def _choose_tag(self, wanted: Version) -> int:
        """That of the same policy, if the switches hold some of it. Otherwise the next free."""
        record = self._record
        for known, entries in zip(record.versions, self._entries, strict=True):
            if entries and set(self._entries_of(wanted._replace(tag=known.tag))) == set(entries):
                return known.tag
        used = [version.tag for version in record.versions]
        free = [tag for tag in range(record.first_tag, record.last_tag) if tag not in used]
        if wanted.ingress and not free:
            raise Refusal("too many changes of policy are unfinished; finish one, or roll back")
        return next((tag for tag in free if tag > used[-1]), free[0]) if wanted.ingress else 0

    def _tables(self) -> tuple[TableChange, bool]:
        """Also whether every packet still meets the last policy that was wholly in force."""
        in_force = self._state.policy.tables if self._state.policy else {}
        held = highest_first(from_wire(s, x) for s in in_force for x in in_force[s].values())
        former = [version.ingress for version in reversed(self._record.versions)]
        ingress, new = read_ingress(self._target.ingress, former), self._entries_of(self._target)
        usual: Counter[str] = Counter()
        for entries in self._entries:
            usual |= count(entries)
        whole = TableChange(ingress, self._entries[0], new, usual)
        if whole.start_from(held):
            return whole, True
        return TableChange(ingress, held, new, usual), False

    def _records(
        self, tables: TableChange, steps: Iterable[Step]
    ) -> tuple[PolicyRecord, PolicyRecord | None]:
        """For the time of the update, and for after it."""
        record, target = self._record, self._target
        flows = tables.change.flows
        load = Counter(loads(route for flow in flows for route in flow.old))
        final, most = loads(route for flow in flows for route in flow.new), dict(load)
        for step in steps:
            moving = (flow for piece in step.slices for flow in piece.flows)
            nets = [Shift(flow.id, flow.old, flow.new).net_load() for flow in moving]
            # In the worst order, all of a step's gains come before its losses.
            for arc, bps in sorted((x for net in nets for x in net.items()), key=lambda x: -x[1]):
                load[arc] += bps
                most[arc] = max(most.get(arc, 0), load[arc])
        others = (version for version in record.versions[1:] if version.tag != target.tag)
        versions = record.versions[0], *others, target
        during = replace(record, versions=versions, load=tuple((final | most).items()))
        after = replace(record, versions=(target,), load=tuple(final.items()))
        return during, after if target.ingress else None


def _reserve_tags(state: NetworkState) -> PolicyRecord:
    last = min(features.max_tag for features in state.features.values())
    if last < _LEAST_TAGS:
        raise Refusal(f"a policy needs {_LEAST_TAGS} tags, and the switches have {last}")
    return PolicyRecord(last + 1 - max(_LEAST_TAGS, min(last // 4, _MOST_TAGS)), last)


def _stand_ins(tables: TableChange, scenario: Scenario) -> list[Flow]:
    flows, taken = tables.change.flows, {flow.id for flow in scenario.flows}
    if clash := next((flow.id for flow in flows if flow.id in taken), None):
        raise Refusal(f"flow {clash} has the name of a slice of the policy; rename the ingress")
    return flows


def _stages(steps: Iterable[Step], shown: Plan, linger_ms: float) -> tuple[Stage, ...]:
    arcs = ([arc for x in flow.old for arc in pairwise(x.path)] for flow in shown.scenario.flows)
    due_ms = drain_ms(shown.scenario.network, arcs) + _HANDOVER_MS
    pauses = {Wait.NOTHING: 0, Wait.LINKS_CLEAR: due_ms, Wait.ENTRIES_UNUSED: due_ms + linger_ms}
    return tuple(Stage(tuple(step.moves), pauses[step.wait]) for step in steps)


def _commands(entries: Exchange, update: int, stage: int) -> dict[str, SetPolicy]:
    by_switch: dict[str, tuple[list[PolicyRule], ...]] = defaultdict(lambda: ([], []))
    for side, some in enumerate(entries):
        for entry in some:
            by_switch[entry.switch][side].append(entry)
    return {
        switch: SetPolicy(update, stage, tuple(map(to_wire, put)), tuple(map(to_wire, drop)))
        for switch, (put, drop) in by_switch.items()
    }
