"""Cutting a change of policy into slices by reachability (Katta and others, section 2)."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, NamedTuple, Self

from global_ctl.errors import InputError, Refusal
from global_ctl.model import MBPS, Flow, Path, Scenario, apportion, make_routes, weight_by_path
from global_ctl.strategies.incremental.policies.headers import Headers, Pattern
from global_ctl.strategies.incremental.policies.policy import PacketPath, Policy

Listed = Sequence[Mapping[str, Any]]
"""One of the lists of a loaded scenario's `policy` section."""


class Ingress(NamedTuple):
    id: str
    switch: str
    headers: Headers
    """Without the packets of the earlier entries."""
    volume: int


def read_ingress(listed: Listed, former: Iterable[Listed] = ()) -> list[Ingress]:
    """The entries of `listed`, and then what they leave of those of the `former` lists. Raises
    `InputError`."""
    earlier: dict[str, list[Pattern]] = defaultdict(list)
    found = []
    for age, entries in enumerate((listed, *former)):
        for entry in entries:
            name, switch, pattern = entry["id"], entry["switch"], Pattern.of(entry["match"])
            headers: Headers | None = Headers(pattern)
            for hole in filter(pattern.meets, earlier[switch]):
                headers = headers and headers.without(hole)
            if headers:
                earlier[switch].append(pattern)
                name += f" (former {age})" if age else ""
                found.append(Ingress(name, switch, headers, round(entry["volume_mbps"] * MBPS)))
            elif not age:
                raise InputError(f"ingress {name}: earlier entries take all its packets")
    return found


@dataclass(frozen=True, eq=False)
class Slice:
    """Packets that enter at one switch, and meet the same rules under each policy."""

    id: str
    headers: Headers
    volume: int
    old: PacketPath
    new: PacketPath

    @property
    def flows(self) -> list[Flow]:
        """The flows that take its paths. A flow has one last switch, so a slice whose last switch
        changes is one flow withdrawn and another added."""
        old, new = (
            make_routes(self.volume, {path: 1}) if len(path) > 1 else ()
            for path in (self.old.path, self.new.path)
        )
        if old and new and self.old.path[-1] != self.new.path[-1]:
            return [
                Flow(f"{self.id}/old", self.volume, old, ()),
                Flow(f"{self.id}/new", self.volume, (), new),
            ]
        return [Flow(self.id, self.volume, old, new)] if old or new else []


class PolicyChange:
    """The traffic that enters, sliced by two policies. Raises `InputError`."""

    def __init__(self, ingress: Iterable[Ingress], old: Policy, new: Policy) -> None:
        self.old, self.new = old, new
        self.slices = [piece for entry in ingress for piece in self._slices(entry)]

    @classmethod
    def of(cls, section: Mapping[str, Listed]) -> Self:
        old, new = (Policy.read(name, section[name]) for name in ("old", "new"))
        return cls(read_ingress(section["ingress"]), old, new)

    @property
    def flows(self) -> list[Flow]:
        return [flow for piece in self.slices for flow in piece.flows]

    def with_flows(self, scenario: Scenario) -> Scenario:
        """The scenario with each slice's flows. One that is listed already must agree."""
        flows = {flow.id: flow for flow in scenario.flows}
        exact = self._exact_matches({switch for flow in scenario.flows for switch in _on(flow)})
        owners: dict[str, Slice] = {}
        for piece in self.slices:
            for flow in piece.flows:
                if owners.setdefault(flow.id, piece) is not piece:
                    raise InputError(f"two slices would both be flow {flow.id}; rename an ingress")
                match = piece.headers.pattern.to_match() if piece.id in exact else ()
                listed = flows.setdefault(flow.id, replace(flow, match=match))
                if _traffic(listed) != _traffic(flow):
                    raise InputError(
                        f"flow {flow.id} is listed with other paths or another volume than the "
                        "policy gives it; take it out of flows"
                    )
        return replace(scenario, flows=tuple(flows.values()))

    def check_flows(self, scenario: Scenario) -> None:
        """Refuse flows that are not the slices'. A controller plans from the paths in force."""
        given = {flow.id: _traffic(flow) for flow in scenario.flows}
        for flow in self.flows:
            if given.get(flow.id) != _traffic(flow):
                raise Refusal(
                    f"flow {flow.id} is not on the path that the old policy gives it",
                    {"proven": False, "flows": [flow.id]},
                )

    def _slices(self, ingress: Ingress) -> Iterator[Slice]:
        name, switch, headers, volume = ingress
        parts = [
            (both, old, new)
            for some, old in self.old.follow(switch, headers)
            for both, new in self.new.follow(switch, some)
            if old.rules or new.rules
        ]
        if parts:
            carried = [len(old.path + new.path) > 2 for _, old, new in parts]
            volumes = apportion(volume, carried if any(carried) else [True] * len(parts))
            for n, ((both, old, new), bps) in enumerate(zip(parts, volumes, strict=True), 1):
                yield Slice(f"{name}/{n}" if len(parts) > 1 else name, both, bps, old, new)

    def _exact_matches(self, busy: set[str]) -> set[str]:
        """The slices that a flow's match can stand for: one pattern, treated as a flow would be,
        that shares no switch with a listed flow or with another slice that it overlaps."""
        exact = {
            piece.id
            for piece in self.slices
            if not piece.headers.holes
            and _like_a_flow(piece.old)
            and _like_a_flow(piece.new)
            and len(piece.flows) == 1
            and busy.isdisjoint(piece.old.path + piece.new.path)
        }
        visitors: dict[str, list[Slice]] = defaultdict(list)
        for piece in self.slices:
            for switch in {*piece.old.path, *piece.new.path} if piece.id in exact else ():
                visitors[switch].append(piece)
        for pieces in visitors.values():
            for one, other in combinations(pieces, 2):
                if one.headers.pattern.meets(other.headers.pattern):
                    exact -= {one.id, other.id}
        return exact


def _like_a_flow(journey: PacketPath) -> bool:
    """Whether packets are delivered unchanged beyond their ingress, or else dropped at it."""
    return not journey.rewrite.mask and journey.delivered == (len(journey.path) > 1)


def _on(flow: Flow) -> set[str]:
    return {switch for route in flow.old + flow.new for switch in route.path}


def _traffic(flow: Flow) -> tuple[int, dict[Path, int], dict[Path, int]]:
    return flow.volume, weight_by_path(flow.old), weight_by_path(flow.new)
