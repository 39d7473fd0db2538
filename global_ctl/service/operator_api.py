"""The controller's answers to operators."""

from concurrent.futures import Future
from dataclasses import replace
from threading import Thread
from typing import Any

import msgspec

from global_ctl.errors import InputError, Refusal
from global_ctl.model import Scenario
from global_ctl.phrases import listed
from global_ctl.service import planning, requests
from global_ctl.service.controller import Controller
from global_ctl.service.members_api import change_members
from global_ctl.service.membership import Membership
from global_ctl.service.repair.repairs import cannot_save
from global_ctl.service.requests import REQUEST_FORMAT
from global_ctl.service.state import health
from global_ctl.service.state.traffic import Traffic
from global_ctl.service.storage.records import Request, at_rest

_MOST_DRY_RUNS = 16
_NOT_UNDERSTOOD = "the controller does not understand the request"


class _Envelope(msgspec.Struct):
    format: int
    serial: int


class OperatorApi:
    def __init__(self, controller: Controller, membership: Membership) -> None:
        self._controller, self._membership = controller, membership
        self._view = controller.view
        self._dry_runs: dict[str, Future[dict[str, Any]]] = {}
        self._decoder = msgspec.json.Decoder(requests.AnyAsk)

    def answer(self, operator: str, data: bytes) -> bytes:
        serial = None
        try:
            envelope = msgspec.json.decode(data, type=_Envelope)
            serial = envelope.serial
            if envelope.format != REQUEST_FORMAT:
                raise InputError(
                    f"the controller speaks request format {REQUEST_FORMAT}, and this client "
                    f"{envelope.format}; upgrade the older"
                )
            reply = {"result": self._serve(operator, self._decoder.decode(data))}
        except InputError as error:
            reply = {"error": str(error)}
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            reply = {"error": f"{_NOT_UNDERSTOOD}: {error}"}
        return msgspec.json.encode({"serial": serial, **reply})

    def _serve(self, operator: str, ask: requests.AnyAsk) -> Any:
        controller = self._controller
        match ask:
            case requests.DryRun():
                return self._start_dry_run(ask)
            case requests.DryRunResult(token):
                return self._dry_run_result(token)
            case requests.Apply():
                return controller.submit(ask.request(), operator, ask.token)
            case requests.Rollback(token, strategy, options, number):
                how = Request(Scenario("", self._view.network, ()), strategy, options)
                return controller.roll_back(number, how, operator, token)
            case requests.Abort(number):
                return controller.abort(number, operator)
            case requests.Progress(number):
                return self._progress(number)
            case requests.History(limit):
                return controller.store.history(limit)
            case requests.Status():
                return self._status()
            case requests.Current(measured):
                return self._current(measured)
            case requests.Backup():
                return controller.store.dump()
            case requests.GetMembers():
                return self._membership.config.members
            case requests.SetMembers(members):
                return {"unsettled": change_members(controller, self._membership, members)}

    def _unsettled(self) -> str | None:
        """Why there is no one configuration in force to speak of."""
        return self._view.unsettled or ("an update is running" if self._view.unsure else None)

    def _start_dry_run(self, ask: requests.DryRun) -> dict[str, Any]:
        request = ask.request()
        planning.check_request(request, self._view.network)
        if not self._unsettled() and ask.token not in self._dry_runs:
            if len(self._dry_runs) >= _MOST_DRY_RUNS:
                del self._dry_runs[next(iter(self._dry_runs))]
            outcome = self._dry_runs[ask.token] = Future()
            given = request, self._view.state(), Traffic(self._view.peers), outcome
            Thread(target=_dry_run, args=given, daemon=True).start()
        return {"unsettled": self._unsettled()}

    def _dry_run_result(self, token: str) -> dict[str, Any] | None:
        """None until the planning has ended."""
        if token not in self._dry_runs:
            raise InputError("the controller has lost this dry run; ask again")
        return self._dry_runs[token].result() if self._dry_runs[token].done() else None

    def _progress(self, number: int) -> dict[str, Any]:
        controller, active = self._controller, self._controller.active
        update, doing = controller.update(number), None
        if active and active.number == number and active.prepared:
            doing = "waiting for " + (listed(active.prepared.driver.waiting_for) or "a pause")
        elif active and active.number == number:
            doing = self._view.unsettled or active.obstacle or "planning"
        elif number in controller.queue:
            doing = f"queued behind update {controller.queue[controller.queue.index(number) - 1]}"
        return {"update": update, "doing": doing}

    def _status(self) -> dict[str, Any]:
        view, store = self._view, self._controller.store
        peers, last = view.peers, store.history(1)
        return {
            "unsettled": health.unsettled(view),
            "flows": sum(bool(flow.old) for flow in view.flows),
            "switches": len(peers),
            "absent": health.unanswering(view),
            "links_down": sorted({tuple(sorted(arc)) for arc in peers.down | peers.silent}),
            "withdrawn": view.withdrawn,
            "updates": store.open_updates() or last,
            "warnings": view.warnings + cannot_save(self._controller.unsaved),
            "unsaved": [*self._controller.unsaved],
        }

    def _current(self, measured: bool) -> dict[str, Any]:
        if unsettled := self._unsettled():
            return {"unsettled": unsettled}
        flows = at_rest(self._view.flows)
        unmeasured = []
        if measured:
            traffic = Traffic(self._view.peers)
            unmeasured = [flow.id for flow in flows if traffic.rate(flow) is None]
            flows = tuple(map(traffic.measured, flows))
        sections = self._view.policy.record.sections() if self._view.policy else {}
        scenario = Scenario("current", self._view.network, flows, sections)
        return {"unsettled": None, "scenario": scenario, "unmeasured": unmeasured}


def _dry_run(
    request: Request,
    state: planning.NetworkState,
    traffic: Traffic,
    outcome: Future[dict[str, Any]],
) -> None:
    try:
        prepared = planning.dry_run(request, state)
        plan = prepared.plan
        if warnings := traffic.overloads(plan):
            plan = replace(plan, notes={**plan.notes, "warnings": warnings})
        outcome.set_result({"plan": plan, "plan_ms": prepared.plan_ms})
    except Refusal as refusal:
        outcome.set_result({"refusal": str(refusal), "details": refusal.details})
    except InputError as error:
        outcome.set_exception(error)
    except Exception as error:
        outcome.set_exception(InputError(f"the planner broke down: {error!r}"))
