"""The controller's logic: one update at a time, from the queue to its end.

It reads no clock, and does no I/O but through its store. Whoever drives it hands it messages,
then calls `poll`, and calls `poll` again at `deadline`. Planning may take long, so it is handed
out by `take_work`, to be run anywhere, and its outcome comes back through `on_planned`.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import Any

from global_ctl.errors import InputError, Refusal
from global_ctl.model import Arc, Flow, Network, Scenario
from global_ctl.service import planning
from global_ctl.service.excerpts import narrowed
from global_ctl.service.repair.choice import Choice
from global_ctl.service.repair.repairs import Repairs, cannot_save
from global_ctl.service.repair.settings import RepairSettings
from global_ctl.service.state import policy
from global_ctl.service.state.hosts import undelivered
from global_ctl.service.state.recovery import drain_ms, flows_after
from global_ctl.service.state.relays import MakeProxy
from global_ctl.service.state.traffic import Traffic
from global_ctl.service.state.view import Phase, View
from global_ctl.service.storage.records import Request, Update, UpdateState, at_rest
from global_ctl.service.storage.store import Store
from global_ctl.strategies import Prepared
from protocol.logs import log
from protocol.messages import Failed

MAX_QUEUED = 100
MAX_ATTEMPTS = 25
SAME_FAILURES = 3
"""An update that fails this often for one reason is halted."""
OWN_NAME = "controller"
"""Stands for the operator in the updates that no operator asked for."""

Work = Callable[[], Any]
"""It returns what `on_planned` takes."""


@dataclass
class ActiveUpdate:
    """The update whose turn it is."""

    number: int
    request: Request
    attempts: int
    active_at: float
    """When it last got anywhere."""
    epoch: int | None = None
    """The epoch for which it has been, or is being, planned."""
    work: Work | None = None
    prepared: Prepared | None = None
    started_at: float | None = None
    changes: int = 0
    stored_steps: int = 0
    """How many of a `PolicyUpdate`'s steps the store has."""
    obstacle: str | None = None
    link_reports: int = 0
    """The view's count when it was last planned."""
    among: frozenset[str] | None = None
    """The ids of the flows with which it is planned, if those are not all."""
    needs_all: bool = False
    """Planning with only some of the flows has failed."""
    failures: Counter[str] = field(default_factory=Counter)


class Controller:
    def __init__(
        self,
        network: Network,
        store: Store,
        proxy: MakeProxy,
        patience_ms: float = 30_000,
        repair: RepairSettings | None = None,
    ) -> None:
        """An update that gets nowhere for `patience_ms` is given up, or tried again. Without
        `repair`, nothing moves unless an operator asks."""
        self.store = store
        self.view = View(network, store, proxy, hurried=repair is not None)
        self._repairs = Repairs(repair, self.view, store) if repair else None
        self._choosing: tuple[Work, int] | None = None
        """The search for a repair's target, and its epoch. No update is planned meanwhile."""
        self.active: ActiveUpdate | None = None
        self.ended: Counter[UpdateState] = Counter()
        self.last_ms = 0.0
        _check_links(self.view.flows, network)
        self._patience_ms = patience_ms
        self._work: Work | None = None
        self.queue = [update.number for update in store.open_updates()]
        self._drained_at: float | None = None
        self._last_submitted: dict[int, Request] = {}
        """It need not be read back from the store."""

    @property
    def deadline(self) -> float:
        driver = self.active and self.active.prepared and self.active.prepared.driver
        parts = (each.deadline for each in (self.view, driver, self._repairs) if each)
        return min(time for time in (*parts, self._drained_at) if time is not None)

    @property
    def unsaved(self) -> Mapping[str, str]:
        """The flows that repair leaves on a failed link, each with the reason."""
        return self._repairs.unsaved if self._repairs else {}

    def submit(self, request: Request, operator: str = "", token: str | None = None) -> int:
        """Queue an update, and return its number. Raises `InputError`."""
        if queued := self.store.number_of(token):
            return queued
        planning.check_request(request, self.view.network)
        if len(self.queue) >= MAX_QUEUED:
            raise InputError(f"{MAX_QUEUED} updates are queued already")
        number = self.store.submit(request, operator, token)
        self.queue.append(number)
        self._last_submitted = {number: request}
        log("update queued", update=number, name=request.target.name, operator=operator)
        return number

    def update(self, number: int) -> Update:
        if update := self.store.update(number):
            return update
        raise InputError(f"there is no update {number}")

    def abort(self, number: int, operator: str = "") -> int:
        """End an update where it stands."""
        state = self.update(number).state
        if not state.ended:
            self._end(number, UpdateState.ABORTED, f"aborted by {operator or 'an operator'}")
        elif state is not UpdateState.ABORTED:
            raise InputError(f"update {number} has ended: {state}")
        return number

    def roll_back(
        self, number: int | None, how: Request, operator: str = "", token: str | None = None
    ) -> int:
        """Queue a return to what was in force before an update, by default the last that started.
        `how` gives all but the target."""
        if queued := self.store.number_of(token):
            return queued
        update = self.store.last_started() if number is None else self.update(number)
        flows = self.store.planned_flows(update.number) if update else None
        if not update or flows is None:
            raise InputError(f"update {number} changed nothing" if update else "nothing to undo")
        in_force = self.view.policy and self.view.policy.record.versions[0]
        version = self.store.policy_before(update.number) or in_force
        sections = version.as_target() if version else {}
        name = f"rollback of {update.number}"
        target = Scenario(name, self.view.network, at_rest(flows), sections)
        _check_links(target.flows, self.view.network)
        queued = self.submit(replace(how, target=target, force=True), operator, token)
        if not update.state.ended:
            self.abort(update.number, operator)
        return queued

    def on_message(self, switch: str, data: bytes, now: float) -> None:
        self.view.on_message(switch, data, now)

    def take_work(self) -> Work | None:
        work, self._work = self._work, None
        return work

    def on_planned(self, work: Work, outcome: Prepared | Choice | Exception, now: float) -> None:
        active = self.active
        if self._repairs and self._choosing == (work, self.view.epoch):
            self._choosing = None
            self._on_chosen(self._repairs, outcome)
        if not active or work is not active.work or active.epoch != self.view.epoch:
            return
        assert not isinstance(outcome, Choice)
        active.work = None
        if active.among is not None and isinstance(outcome, Exception | planning.Preliminary):
            active.epoch, active.needs_all = None, True
        elif isinstance(outcome, planning.TransientRefusal) and not active.request.cause:
            active.obstacle = str(outcome)
        elif isinstance(outcome, planning.RetiredRuleConflict):
            self.view.delete_retired(outcome.flows, str(outcome))
        elif isinstance(outcome, planning.EdgesMissing):
            self.view.provide(outcome.edges, str(outcome))
        elif isinstance(outcome, Refusal | InputError):
            self._give_up(active, str(outcome))
        elif isinstance(outcome, Exception):
            self._give_up(active, f"the planner broke down: {outcome!r}")
        else:
            self._begin(active, outcome, now)

    def poll(self, now: float) -> list[tuple[str, bytes]]:
        """The messages to send now, each with its switch."""
        if self._drained_at is not None and now >= self._drained_at:
            self._drained_at = None
        self.view.poll(now)
        while self._step(now):
            self.view.poll(now)
        return self.view.take_messages()

    def _step(self, now: float) -> bool:
        """Do what can be done; True if more may have become possible."""
        view, active = self.view, self.active
        if self._repairs:
            self._repairs.observe(now)
        if active and active.epoch not in (None, view.epoch):
            self._interrupted(active, now)
            return True
        if active and active.prepared:
            return self._drive(active, active.prepared, now)
        for switch, report in view.take_reports():
            if isinstance(report, Failed):
                view.reconcile(f"{switch}: {report.reason}")
        if self._seeks_repair():
            return False
        if not active:
            if self.queue:
                self._activate(self.update(self.queue[0]), now)
            return bool(self.queue)
        due = active.epoch is None or (active.obstacle and active.link_reports != view.link_reports)
        if view.phase is Phase.IN_SYNC and due and self._drained_at is None:
            self._plan(active)
        elif (
            cause := active.obstacle or view.unsettled
        ) and now - active.active_at > self._patience_ms:
            self._give_up(active, cause)
            return True
        return False

    def _seeks_repair(self) -> bool:
        """A failure interrupts any update, so a repair never waits for one to end."""
        view, active = self.view, self.active
        if self._choosing and self._choosing[1] != view.epoch:
            self._choosing = self._work = None
        if not self._repairs or self._choosing or view.phase is not Phase.IN_SYNC:
            return bool(self._choosing)
        if (active.work or active.request.cause) if active else self.queue:
            return False
        if work := self._repairs.take_work(idle=not active):
            self._work, self._choosing = work, (work, view.epoch)
        return bool(work)

    def _on_chosen(self, repairs: Repairs, choice: object) -> None:
        if not isinstance(choice, Choice):
            log("no repair", warn=True, reason=f"the planner broke down: {choice!r}")
            repairs.on_repair_ended(done=False)
            return
        request, unsaved = choice.request, choice.unsaved
        news = unsaved is not None and unsaved.keys() - repairs.unsaved.keys()
        if unsaved is not None:
            repairs.unsaved = unsaved
        elif self.queue:
            return
        if not (request.target.flows or news):
            return
        number = self.store.submit(request, OWN_NAME, None, {"unsaved": unsaved} if unsaved else {})
        log("update queued", update=number, name=request.target.name, cause=request.cause)
        self.queue.insert(0, number)
        if request.target.flows:
            self._deactivate()
        else:
            self._end(number, UpdateState.REFUSED, "; ".join(cannot_save(repairs.unsaved)))

    def _activate(self, update: Update, now: float) -> None:
        request = self._last_submitted.pop(update.number, None) or self.store.request(update.number)
        self.active = ActiveUpdate(update.number, request, update.attempts, now)
        self.view.dead = frozenset(request.without)
        self.view.claimed = request.target.flows if request.force and not request.partial else None

    def _deactivate(self) -> None:
        self.active, self.view.dead, self.view.claimed = None, frozenset(), None
        self._work = self._work if self._choosing else None

    def _plan(self, active: ActiveUpdate) -> None:
        view, request = self.view, active.request
        active.epoch, active.obstacle, active.link_reports = view.epoch, None, view.link_reports
        # Now, since a request that is resumed is always forced.
        request = planning.with_withdrawal(request, view.policy)
        if active.attempts:
            if (last := self.store.last_started()) and last.number != active.number:
                # A repair came between. The flows that this update was not to move stay as it left
                # them.
                kept = {x: y for x, y in request.target.sections.items() if x == policy.KEY}
                bare = replace(request.target, sections=kept)
                request = replace(request, target=bare, partial=True)
            planned = self.store.planned_moves if request.partial else self.store.planned_flows
            target = replace(request.target, flows=planned(active.number) or ())
            request = replace(request, target=target, force=True)
        failures = bool(view.peers.down or view.peers.silent or request.without)
        if not active.needs_all and (narrow := narrowed(request, view.flows, failures)):
            request, state = narrow, view.state(narrow.target.flows)
            active.among = frozenset(flow.id for flow in state.flows + narrow.target.flows)
        else:
            state, active.among = view.state(), None
        plan = planning.resume if active.attempts else planning.prepare
        self._work = active.work = partial(plan, request, state, self.store.next_number())

    def _begin(self, active: ActiveUpdate, prepared: Prepared, now: float) -> None:
        view, plan = self.view, prepared.plan
        lanes = (lane for move in plan.moves for lane in move.old + move.new)
        unsure = frozenset(switch for lane in lanes for switch in lane.path[:-1])
        if isinstance(prepared, planning.PolicyUpdate):
            unsure = unsure.union(*prepared.steps)
        unsure -= view.peers.absent
        if isinstance(prepared, planning.Preliminary):
            self.store.set_configuration(plan.scenario.flows, unsure)
        else:
            warnings = undelivered((x for x in plan.scenario.flows if x.changes), view.peers)
            warnings += Traffic(view.peers).overloads(plan)
            notes = {**plan.notes, "warnings": warnings} if warnings else plan.notes
            self.store.begin(active.number, plan.scenario.flows, unsure, notes, active.among)
            active.attempts += 1
        if isinstance(prepared, planning.PolicyUpdate):
            view.set_policy(active.number, prepared.during)
            active.stored_steps = 0
        view.retiring(plan)
        view.expect(plan.scenario.flows, unsure, active.among)
        kept = () if not active.request.cause and active.attempts <= 1 else view.withdrawn
        view.withdrawn = tuple(name for name in kept if name not in view.flows.by_id)
        active.prepared, active.started_at, active.active_at = prepared, None, now
        log(
            "update started",
            update=active.number,
            attempt=active.attempts,
            plan_ms=round(prepared.plan_ms, 3),
        )

    def _drive(self, active: ActiveUpdate, prepared: Prepared, now: float) -> bool:
        view, driver = self.view, prepared.driver
        failure = None
        if active.started_at is None:
            active.started_at = now
            log("update sent", update=active.number, clock_ms=now)
        for switch, report in view.take_reports():
            driver.on_report(switch, report, now)
            active.active_at = now
            if isinstance(report, Failed):
                failure = failure or f"{switch}: {report.reason}"
        commands = [] if failure else driver.poll(now)
        if isinstance(prepared, planning.PolicyUpdate):
            for step in prepared.steps[active.stored_steps : prepared.driver.confirmed]:
                view.confirm_entries(step)
                active.stored_steps += 1
        for switch, command in commands:
            view.send(switch, command, now)
        changes = sum(peer.counts.get("rule_changes", 0) for peer in view.peers.values())
        if commands or driver.deadline is not None or changes != active.changes:
            active.active_at, active.changes = now, changes
        if now - active.active_at > self._patience_ms:
            failure = "no report from " + ", ".join(driver.waiting_for)
        if failure := failure or driver.failure:
            active.failures[failure] += 1
            view.reconcile(failure)
        elif driver.finished:
            self.last_ms = round(now - active.started_at, 3)
            self._finish(active, prepared, now)
        return bool(commands or failure or driver.finished)

    def _finish(self, active: ActiveUpdate, prepared: Prepared, now: float) -> None:
        view, found = self.view, flows_after(prepared.plan)
        if found.withdrawn:
            self._give_up(active, f"the plan left flow {found.withdrawn[0]} broken")
            return
        if isinstance(prepared, planning.PolicyUpdate):
            view.set_policy(active.number, prepared.after)
        if isinstance(prepared, planning.Preliminary):
            self.store.set_configuration(found.flows)
        else:
            self.store.finish(active.number, found.flows, self.last_ms, active.among)
        view.expect(found.flows, frozenset(), active.among)
        view.retired()
        # The next update's Removing follows only the packets that took this one's new paths.
        arcs: dict[str, list[Arc]] = defaultdict(list)
        for move in prepared.plan.moves:
            arcs[move.flow] += [arc for lane in move.old + move.new for arc in pairwise(lane.path)]
        for flow in prepared.plan.scenario.flows:
            if flow.id in arcs:
                arcs[flow.id] += [arc for route in flow.old for arc in pairwise(route.path)]
        self._drained_at = now + drain_ms(view.network, arcs.values())
        active.prepared = active.epoch = None
        if not isinstance(prepared, planning.Preliminary):
            self._close(active.number, UpdateState.DONE, update_ms=self.last_ms)

    def _interrupted(self, active: ActiveUpdate, now: float) -> None:
        cause, sent = self.view.cause, active.prepared is not None
        if sent or active.work:
            active.active_at = now
        active.epoch = active.work = active.prepared = active.obstacle = self._work = None
        if sent:
            log("update interrupted", warn=True, update=active.number, cause=cause)
            self.store.note(active.number, cause)
            if active.failures[cause] >= SAME_FAILURES or active.attempts >= MAX_ATTEMPTS:
                self._give_up(active, f"{cause} (after {active.attempts} attempts)")

    def _give_up(self, active: ActiveUpdate, reason: str) -> None:
        self._end(
            active.number, UpdateState.HALTED if active.attempts else UpdateState.REFUSED, reason
        )

    def _end(self, number: int, state: UpdateState, reason: str) -> None:
        self.store.end(number, state, reason)
        if self.active and self.active.number == number and self.active.prepared:
            self.view.reconcile(reason)
        self._close(number, state, reason=reason)

    def _close(self, number: int, state: UpdateState, **facts: object) -> None:
        log(f"update {state}", warn=state is not UpdateState.DONE, update=number, **facts)
        self.ended[state] += 1
        self.queue.remove(number)
        if self.active and self.active.number == number:
            if self._repairs and self.active.request.cause:
                self._repairs.on_repair_ended(done=state is UpdateState.DONE)
            self._deactivate()
        if self._repairs:
            self._repairs.look_again()


def _check_links(flows: Iterable[Flow], network: Network) -> None:
    for flow in flows:
        for a, b in (arc for route in flow.old + flow.new for arc in pairwise(route.path)):
            if (a, b) not in network.capacity:
                raise InputError(f"the network has no link {a}-{b}, which flow {flow.id} uses")
