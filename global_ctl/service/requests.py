"""What operators ask of the controller. A request and its reply are each one JSON object."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Annotated, Any, NamedTuple, Self

from msgspec import Meta, Struct

from global_ctl.errors import InputError
from global_ctl.model import Flow, Link, Network, Path, Route, Scenario, make_routes, weight_by_path
from global_ctl.options import Options
from global_ctl.phrases import within
from global_ctl.service.config import Members
from global_ctl.service.state import policy
from global_ctl.service.storage.records import Request
from global_ctl.validation import check_ends, check_path
from protocol.rules import Match

REQUEST_FORMAT = 2

Number = Annotated[int, Meta(ge=0, le=2**63 - 1)]
Shares = list[tuple[Path, Annotated[int, Meta(gt=0)]]]


class FlowRow(NamedTuple):
    """A flow without its tags, which are the controller's to choose."""

    id: str
    volume: Number
    old: Shares
    new: Shares
    waypoints: Path
    match: Match
    priority: int


class Target(Struct):
    name: str
    links: tuple[Link, ...]
    flows: list[FlowRow]
    sections: Mapping[str, Any]

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        def shares(routes: Iterable[Route]) -> Shares:
            return list(weight_by_path(routes).items())

        flows = [
            FlowRow(
                x.id,
                round(x.volume),
                shares(x.old),
                shares(x.new),
                x.waypoints,
                x.match,
                x.priority,
            )
            for x in scenario.flows
        ]
        return cls(scenario.name, scenario.network.links, flows, scenario.sections)

    def scenario(self) -> Scenario:
        """Raises `InputError`."""
        network, flows = Network(self.links), dict[str, Flow]()
        for name, volume, old, new, waypoints, match, priority in self.flows:
            with within(f"flow {name}"):
                if name in flows:
                    raise InputError("duplicate id")
                for path, _ in old + new:
                    check_path(path, waypoints, network)
                routes = make_routes(volume, dict(old)), make_routes(volume, dict(new))
                flows[name] = Flow(name, volume, *routes, waypoints, match, priority)
                check_ends(flows[name])
        return Scenario(self.name, network, tuple(flows.values()), self.sections)


class Ask(Struct, tag_field="ask", tag=str.lower):
    """Every request is safe to repeat."""


class Apply(Ask):
    token: str
    """The client's, so that asking twice queues once."""
    strategy: str
    options: Options
    target: Target
    force: bool
    without: tuple[str, ...]
    partial: bool = False
    old: bool = False
    """Force the target's old paths, and its old policy."""

    def request(self) -> Request:
        target = self.target.scenario()
        if self.old:
            flows = (
                replace(x, old=x.new, new=x.old) for x in target.flows if x.old or self.partial
            )
            sections = {key: value for key, value in target.sections.items() if key == policy.KEY}
            target = Scenario(f"{target.name} (old)", target.network, tuple(flows), sections)
        how = self.strategy, self.options, self.force or self.old, self.without, self.partial
        return Request(target, *how, old=self.old)


class DryRun(Apply):
    """Starts the planning. `DryRunResult` collects the plan."""


class DryRunResult(Ask):
    token: str


class Rollback(Ask):
    token: str
    strategy: str
    options: Options
    update: Number | None


class Abort(Ask):
    update: Number


class Progress(Ask):
    update: Number


class History(Ask):
    limit: Number


class Status(Ask):
    pass


class Current(Ask):
    measured: bool = False


class Backup(Ask):
    pass


class GetMembers(Ask):
    pass


class SetMembers(Ask):
    members: Members
    """Of the generation after the controller's."""


AnyAsk = (
    Apply
    | DryRun
    | DryRunResult
    | Rollback
    | Abort
    | Progress
    | History
    | Status
    | Current
    | Backup
    | GetMembers
    | SetMembers
)
