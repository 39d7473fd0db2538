"""The policy in force: its entries on each switch, and what it leaves for flows."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

from global_ctl.model import Arc, Network
from global_ctl.options import Options
from global_ctl.service.state.edges import Edges
from protocol.messages import SetPolicy
from protocol.rules import Delivery, PolicyEntry, PolicySlot

KEY = "policy"
"""Of the section in a scenario."""
Loads = tuple[tuple[Arc, int], ...]


class Version(NamedTuple):
    """A policy, with its lists as a loaded scenario has them."""

    tag: int
    ingress: list[dict[str, Any]]
    rules: list[dict[str, Any]]

    def as_target(self) -> dict[str, Any]:
        """The sections of a forced target that puts it in force."""
        return {KEY: {"ingress": self.ingress, "old": [], "new": self.rules}}


NO_POLICY = Version(0, [], [])


@dataclass(frozen=True)
class PolicyRecord:
    first_tag: int
    last_tag: int
    """Flows keep below the first. Hosts take packets by the last, and versions have the others."""
    versions: tuple[Version, ...] = (NO_POLICY,)
    """The last that was wholly in force, and then the targets of the unfinished updates since."""
    load: Loads = ()
    """On each link that it uses. After an unfinished update, the most that it may be."""

    @property
    def at_rest(self) -> bool:
        return len(self.versions) == 1

    def edges(self, switches: Iterable[str]) -> Edges:
        delivery = Delivery(self.last_tag, None)
        return Edges(deliveries=frozenset((switch, delivery) for switch in switches))

    def sections(self) -> dict[str, Any]:
        """For `current`. If an update did not finish, its target is `new`."""
        old, new = self.versions[0], self.versions[-1]
        return {KEY: {"ingress": new.ingress or old.ingress, "old": old.rules, "new": new.rules}}


@dataclass(frozen=True)
class _Leftover(Network):
    """A network of which a policy's traffic takes a part."""

    taken: Loads = ()

    @cached_property
    def capacity(self) -> dict[Arc, int]:
        whole = Network(self.links).capacity
        return whole | {arc: max(0, whole[arc] - bps) for arc, bps in self.taken if arc in whole}


@dataclass(frozen=True)
class PolicyInForce:
    record: PolicyRecord
    tables: Mapping[str, Mapping[PolicySlot, PolicyEntry]] = field(default_factory=dict)
    """As the switches last confirmed them. At most one more step has been sent, and so a
    reconciliation can safely put them back."""

    def entries(self, switch: str) -> tuple[PolicyEntry, ...]:
        return tuple(self.tables.get(switch, {}).values())

    def after(self, step: Mapping[str, SetPolicy]) -> Self:
        tables = dict(self.tables)
        for switch, command in step.items():
            table = tables[switch] = {**tables.get(switch, {}), **{x.slot: x for x in command.put}}
            for entry in command.drop:
                del table[entry.slot]
        return replace(self, tables=tables)

    def left_of(self, network: Network) -> Network:
        return _Leftover(network.links, network.controller_at, network.positions, self.record.load)

    def left_for_flows(self, options: Options) -> Options:
        sizes = {s: size - len(self.tables.get(s, ())) for s, size in options.table_size.items()}
        max_tag = min(options.max_tag, self.record.first_tag - 1)
        return replace(options, max_tag=max_tag, table_size=sizes)

    def warnings(self, failed: frozenset[Arc], updating: bool) -> list[str]:
        cut = sorted({"-".join(sorted(arc)) for arc, _ in self.record.load if arc in failed})
        found = [f"the policy uses link {link}, which has failed" for link in cut]
        if not (updating or self.record.at_rest):
            found.append("a change of policy is unfinished; apply it again, or roll it back")
        return found
