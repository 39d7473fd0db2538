"""The controller's answers to operators. A request and its reply are each one JSON object."""

import json
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

from ezsegway.formats.messages import listed
from ezsegway.formats.scenario import scenario_from_dict
from global_ctl.errors import InputError
from global_ctl.model import Scenario
from global_ctl.options import Options
from global_ctl.service import health
from global_ctl.service.controller import Controller
from global_ctl.service.records import Request, pack_scenario

REQUEST_FORMAT = 1


class OperatorApi:
    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self._view = controller.view

    def answer(self, operator: str, data: bytes) -> bytes:
        serial = None
        try:
            request = json.loads(data)
            serial = request["serial"]
            if request["format"] != REQUEST_FORMAT:
                raise InputError(f"the controller speaks request format {REQUEST_FORMAT}")
            reply = {"result": self._serve(operator, request)}
        except InputError as error:
            reply = {"error": str(error)}
        except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
            reply = {"error": "the controller does not understand the request"}
        return json.dumps({"serial": serial, **reply}).encode()

    def _serve(self, operator: str, request: Mapping[str, Any]) -> Any:
        controller = self._controller
        match request:
            case {"ask": "apply", "token": str(token), "force": bool(force), "target": target}:
                wanted = _request(request, scenario_from_dict(target), force)
                return controller.submit(wanted, operator, token)
            case {"ask": "rollback", "token": str(token), "update": int() | None as number}:
                undoing = _request(request, Scenario("", self._view.network, ()), force=True)
                return controller.roll_back(number, undoing, operator, token)
            case {"ask": "abort", "update": int(number)}:
                return controller.abort(number, operator)
            case {"ask": "update", "update": int(number)}:
                return self._progress(number)
            case {"ask": "history", "limit": int(limit)}:
                return [asdict(update) for update in controller.store.history(limit)]
            case {"ask": "status", "warnings": True}:
                # Only when asked: a client of release 0.1.0 fails on a key that it does not know.
                return self._status() | {"warnings": self._view.warnings}
            case {"ask": "status"}:
                return self._status()
            case {"ask": "situation"}:
                return self._situation()
        raise ValueError(request)

    def _progress(self, number: int) -> dict[str, Any]:
        controller, job = self._controller, self._controller.job
        update, doing = controller.update(number), None
        if job and job.number == number and job.prepared:
            doing = "waiting for " + (listed(job.prepared.driver.waiting_for) or "a pause")
        elif job and job.number == number:
            doing = self._view.unsettled or job.obstacle or "planning"
        elif number in controller.queue:
            doing = f"queued behind update {controller.queue[controller.queue.index(number) - 1]}"
        return {"update": asdict(update), "doing": doing}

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
            "updates": [asdict(update) for update in store.open_updates() or last],
        }

    def _situation(self) -> dict[str, Any]:
        now = self._view.situation
        flows = tuple(replace(flow, new=flow.old) for flow in now.flows if flow.old)
        return {
            "unsettled": self._view.unsettled
            or ("an update is running" if self._view.unsure else None),
            "configuration": pack_scenario(Scenario("current", now.network, flows)),
            "features": now.features,
            **{
                key: sorted(getattr(now, key))
                for key in ("needs_matches", "down", "silent", "absent")
            },
        }


def _request(request: Mapping[str, Any], target: Scenario, force: bool) -> Request:
    match request:
        case {"strategy": str(strategy), "options": dict(options), "without": list(without)}:
            return Request(target, strategy, Options(**options), force, tuple(map(str, without)))
    raise ValueError(request)
