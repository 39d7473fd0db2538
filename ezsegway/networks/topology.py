"""What `load_network` returns."""

from collections import Counter
from dataclasses import dataclass

from global_ctl.errors import InputError
from global_ctl.matches import check_overlaps
from global_ctl.model import Flow, Network, Scenario, make_routes
from global_ctl.paths import shortest_paths
from global_ctl.phrases import shown, within
from protocol.rules import Match


@dataclass(frozen=True, slots=True)
class Demand:
    """Traffic in one direction, in bits per second."""

    source: str
    target: str
    volume: int
    id: str | None = None
    match: Match = ()
    priority: int = 0


@dataclass(frozen=True)
class Topology:
    """A network and its demands, as `load_network` read them."""

    name: str
    network: Network
    demands: tuple[Demand, ...] = ()
    assumed: tuple[str, ...] = ()
    """One line for each thing that the source left open, and what was made of it."""

    def scenario(self) -> Scenario:
        """The network at rest: each demand is a flow that stays on its path of least delay."""
        paths = shortest_paths(
            self.network.neighbours, ((x.source, x.target) for x in self.demands)
        )
        flows: dict[str, Flow] = {}
        uses = Counter(x.id for x in self.demands if x.id)
        for demand in self.demands:
            name = stem = demand.id or f"{demand.source}>{demand.target}"
            if not demand.id:
                uses[stem] += 1
                name += f"#{uses[stem]}" * (uses[stem] > 1)
            if name in flows:
                raise InputError(f"{self.name}: two demands have the id {shown(name)}")
            routes = make_routes(demand.volume, {paths[demand.source, demand.target]: 1})
            flows[name] = Flow(
                name, demand.volume, routes, routes, match=demand.match, priority=demand.priority
            )
        with within(self.name):
            check_overlaps(flows.values())
        return Scenario(self.name, self.network, tuple(flows.values()))
