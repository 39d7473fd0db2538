"""What the controller remembers, and its form in JSON's types, for the store and for clients."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from typing import Any

from global_ctl.model import Flow, Link, Network, Route, Scenario
from global_ctl.options import Options
from global_ctl.strategies import DEFAULT, one_shot
from protocol.rules import Field


class UpdateState(StrEnum):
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
    """What the strategy had to say of its plans."""

    @property
    def unsafe(self) -> bool:
        """Its strategy promises nothing of the way to the target, and it has run or will."""
        return self.strategy == one_shot.NAME and bool(self.attempts or not self.state.ended)


def pack_flows(flows: Iterable[Flow]) -> list[Any]:
    return [[f.id, f.volume, f.old, f.new, f.waypoints, f.match, f.priority] for f in flows]


def unpack_flows(rows: Iterable[Any]) -> tuple[Flow, ...]:
    def routes(rows: Iterable[Any]) -> tuple[Route, ...]:
        return tuple(Route(tuple(path), tuple(tags), *amounts) for path, tags, *amounts in rows)

    return tuple(
        Flow(
            name, bps, routes(old), routes(new), tuple(via), tuple(Field(*x) for x in match), *more
        )
        for name, bps, old, new, via, match, *more in rows
    )


def pack_scenario(scenario: Scenario) -> dict[str, Any]:
    """Unlike a scenario file, this keeps tags and exact weights."""
    return {
        "name": scenario.name,
        "links": [[x.a, x.b, x.capacity, x.delay_ms] for x in scenario.network.links],
        "controller": scenario.network.controller_at,
        "flows": pack_flows(scenario.flows),
        "sections": dict(scenario.sections),
    }


def unpack_scenario(raw: Mapping[str, Any]) -> Scenario:
    network = Network(tuple(Link(*link) for link in raw["links"]), raw["controller"])
    return Scenario(raw["name"], network, unpack_flows(raw["flows"]), raw["sections"])


def pack_request(request: Request) -> dict[str, Any]:
    return {
        "target": pack_scenario(request.target),
        "strategy": request.strategy,
        "options": asdict(request.options),
        "force": request.force,
        "without": request.without,
    }


def unpack_request(raw: Mapping[str, Any]) -> Request:
    target, options = unpack_scenario(raw["target"]), Options(**raw["options"])
    return Request(target, raw["strategy"], options, raw["force"], tuple(raw["without"]))
