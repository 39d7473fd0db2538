"""What the controller remembers, and its form in JSON's types, for the store and for clients."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

import msgspec

from global_ctl.model import Flow, Link, Network, Path, Route, Scenario
from global_ctl.options import Options
from global_ctl.strategies import DEFAULT, one_shot
from protocol.rules import Match


class UpdateState(StrEnum):
    """Where an update on the service stands."""

    QUEUED = "queued"
    RUNNING = "running"
    DONE = "done"
    REFUSED = "refused"
    """Nothing was changed."""
    HALTED = "halted"
    """It stopped part of the way, in a safe state, and cannot finish."""
    ABORTED = "aborted"

    @property
    def ended(self) -> bool:
        return self not in (UpdateState.QUEUED, UpdateState.RUNNING)


@dataclass(frozen=True)
class Request:
    target: Scenario
    """Its `old` paths are the configuration that it was made against."""
    strategy: str = DEFAULT
    options: Options = field(default_factory=Options)
    force: bool = False
    """Start from whatever is in force, and withdraw the flows that the target leaves out."""
    without: tuple[str, ...] = ()
    """Switches that the operator vouches are dead."""
    partial: bool = False
    """The flows that the target leaves out stay as they are, even with `force`."""
    cause: str | None = None
    """Why the controller asks for it; None if an operator does."""
    old: bool = False
    """If the target has a policy, its `old` rules are the ones to put in force."""


@dataclass(frozen=True)
class Update:
    """One line of the history."""

    number: int
    name: str
    strategy: str
    state: UpdateState
    reason: str | None
    """Why it was refused, halted or last interrupted."""
    operator: str
    attempts: int
    """How many times it has been planned and sent."""
    flows_changed: int
    submitted: str
    """In ISO 8601, UTC."""
    ended: str | None
    update_ms: float | None
    """How long its last attempt took, if that finished."""
    notes: Mapping[str, Any]
    """What the strategy had to say of its plans. A repair has `unsaved`: why, for each flow that it
    leaves on a failed link."""
    cause: str | None = None
    """Why the controller made it by itself; None if an operator asked for it."""

    @property
    def unsafe(self) -> bool:
        """Its strategy promises nothing of the way to the target, and it has run or will."""
        return self.strategy == one_shot.NAME and bool(self.attempts or not self.state.ended)


class _FlowRow(NamedTuple):
    id: str
    volume: int
    old: tuple[Route, ...]
    new: tuple[Route, ...]
    waypoints: Path
    match: Match
    priority: int = 0


_FLOW_ROWS = msgspec.json.Decoder(list[_FlowRow], strict=False)


def at_rest(flows: Iterable[Flow]) -> tuple[Flow, ...]:
    """The flows that are in force, each with its `old` routes as its target too."""
    return tuple(x if x.old == x.new else x.with_routes(x.old, x.old) for x in flows if x.old)


def to_text(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"))


def flow_text(flow: Flow) -> str:
    return msgspec.json.encode(_pack_flow(flow)).decode()


def flows_text(flows: Iterable[Flow]) -> str:
    return f"[{','.join(map(flow_text, flows))}]"


def unpack_text(text: str) -> tuple[Flow, ...]:
    """The flows of `flows_text`."""
    return tuple([Flow(*row) for row in _FLOW_ROWS.decode(text)])


def _pack_flow(flow: Flow) -> tuple[Any, ...]:
    return flow.id, flow.volume, flow.old, flow.new, flow.waypoints, flow.match, flow.priority


def pack_scenario(scenario: Scenario) -> dict[str, Any]:
    """Unlike a scenario file, this keeps tags and exact weights."""
    return {
        "name": scenario.name,
        "links": [[x.a, x.b, x.capacity, x.delay_ms] for x in scenario.network.links],
        "controller": scenario.network.controller_at,
        "flows": [_pack_flow(flow) for flow in scenario.flows],
        "sections": dict(scenario.sections),
    }


def unpack_scenario(raw: Mapping[str, Any]) -> Scenario:
    network = Network(tuple(Link(*link) for link in raw["links"]), raw["controller"])
    flows = tuple(
        [Flow(*row) for row in msgspec.convert(raw["flows"], list[_FlowRow], strict=False)]
    )
    return Scenario(raw["name"], network, flows, raw["sections"])


def pack_request(request: Request) -> dict[str, Any]:
    return {
        "target": pack_scenario(request.target),
        "strategy": request.strategy,
        "options": asdict(request.options),
        "force": request.force,
        "without": request.without,
        "partial": request.partial,
        "cause": request.cause,
        "old": request.old,
    }


def unpack_request(raw: Mapping[str, Any]) -> Request:
    target, options = unpack_scenario(raw["target"]), Options(**raw["options"])
    without, partial = tuple(raw["without"]), raw.get("partial", False)
    cause, old = raw.get("cause"), raw.get("old", False)
    return Request(target, raw["strategy"], options, raw["force"], without, partial, cause, old)
