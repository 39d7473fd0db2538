"""Making updates: the two kinds in the ez-Segway paper's evaluation, and traffic engineering."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from os import PathLike
from random import Random

from ezsegway.networks import Topology, load_network
from ezsegway.workloads.engineering import Engineer
from ezsegway.workloads.failures import fail_links
from ezsegway.workloads.fitting import Configuration, admit, resized, scaled
from ezsegway.workloads.networks import traffic_ends
from ezsegway.workloads.routing import Router
from ezsegway.workloads.traffic import (
    FLOWS_PER_PAIR,
    Demands,
    Offer,
    Pair,
    demand_offers,
    gravity_offers,
)
from ezsegway.workloads.workload import ENGINEERED_KINDS, Workload
from global_ctl.errors import InputError
from global_ctl.model import Flow, Network, Path, Route, Scenario, make_routes

_DEFAULT_FLOWS = {"gravity": 200, "failure": 1000}
_DEFAULT_PAIRS = 200
_DEFAULT_PEAK = 0.99

_Update = tuple[Sequence[int], Configuration, Configuration]
"""The flows' volumes, old paths and new paths."""


def update_names(name: str, count: int) -> list[str]:
    """Numbered so that they sort in order."""
    digits = max(3, len(str(count)))
    return [f"{name}-{number:0{digits}}" for number in range(1, count + 1)]


def generate(
    network: str | PathLike[str] | Topology | Network,
    workload: Workload | None = None,
    *,
    name: str | None = None,
) -> Iterator[Scenario]:
    """Updates named `<name>-001` and on, made one at a time as they are asked for.

    `network` is a name or a file that `load_network` reads, or what it returned. Its demands are
    the traffic, if it has any. Raises `InputError`.
    """
    if isinstance(network, Network):
        network = Topology("update", network)
    topology = network if isinstance(network, Topology) else load_network(network)
    demands: Counter[Pair] = Counter()
    for demand in topology.demands:
        demands[demand.source, demand.target] += demand.volume
    workload = workload or Workload()
    updates = _engineered if workload.kind in ENGINEERED_KINDS else _updates
    return updates(topology.network, workload, name or topology.name, demands)


def _engineered(
    network: Network, workload: Workload, name: str, demands: Demands
) -> Iterator[Scenario]:
    engineer = _Generator(network, workload, demands).engineer()
    for label in update_names(name, workload.count):
        if not (flows := engineer.flows(workload.kind)):
            raise InputError(f"{label}: no flow fits the links; give a higher load")
        yield Scenario(label, network, flows)


def _updates(
    network: Network, workload: Workload, name: str, demands: Demands
) -> Iterator[Scenario]:
    generator = _Generator(network, workload, demands)
    updates = generator.series() if workload.kind == "gravity" else generator.failures()
    for label in update_names(name, workload.count):
        volumes, old, new = next(updates)
        flows = tuple(
            Flow(f"f{number}", volume, _routes(volume, before), _routes(volume, after))
            for number, (volume, before, after) in enumerate(zip(volumes, old, new, strict=True), 1)
            if before or after
        )
        if not flows:
            raise InputError(f"{label}: no flow fits the links; give a lower load, or a headroom")
        if workload.headroom is None:
            yield Scenario(label, network, flows)
        else:
            yield Scenario(label, resized(network, volumes, workload.headroom, old, new), flows)


class _Generator:
    def __init__(self, network: Network, workload: Workload, demands: Demands) -> None:
        self._network = network
        self._workload = workload
        self._demands = demands
        # Seeded with text, since Random takes -1 for 1.
        self._random = Random(str(workload.seed))
        self._router = Router(network.links, self._random)

    def series(self) -> Iterator[_Update]:
        """One set of flows. Each update starts on the paths where the last one ended."""
        offers = self._offers(self._workload.flows)
        first = self._route(offers)
        volumes = self._volumes(offers, first)
        (old,) = self._admit(volumes, first)
        while True:
            (new,) = self._admit(volumes, self._route(offers))
            yield volumes, old, new
            old = new

    def failures(self) -> Iterator[_Update]:
        """Fresh flows and fresh failures for each update."""
        while True:
            offers = self._offers(self._workload.flows)
            old = self._route(offers)
            left, hit = fail_links(self._router.network, old, self._workload.rerouted, self._random)
            around = Router(left, self._random)
            new = [around.shortest(x[0], x[-1]) if i in hit else x for i, x in enumerate(old)]
            volumes = self._volumes(offers, old, new)
            before, after = self._admit(volumes, old, new)
            yield volumes, before, after

    def engineer(self) -> Engineer:
        """With one flow for each pair of switches."""
        pairs = self._workload.flows or (None if self._demands else _DEFAULT_PAIRS)
        base: dict[Pair, float] = defaultdict(float)
        for source, sink, volume in self._offers(pairs and FLOWS_PER_PAIR * pairs):
            base[source, sink] += volume
        return Engineer(self._network, base, self._workload.load or _DEFAULT_PEAK, self._random)

    def _offers(self, flows: int | None) -> list[Offer]:
        if self._demands:
            return demand_offers(self._router, self._demands, flows, self._random)
        flows = flows or _DEFAULT_FLOWS[self._workload.kind]
        return gravity_offers(self._router, traffic_ends(self._network), flows, self._random)

    def _route(self, offers: Sequence[Offer]) -> Configuration:
        stretch = self._workload.stretch
        return [self._router.through_transit(x.source, x.sink, stretch) for x in offers]

    def _volumes(self, offers: Sequence[Offer], *configurations: Configuration) -> list[int]:
        volumes = [offer.volume for offer in offers]
        if self._workload.load or not self._demands:
            volumes = scaled(self._network, volumes, self._workload.load or 1, *configurations)
        return [max(1, int(volume)) for volume in volumes]

    def _admit(self, volumes: Sequence[int], *configurations: Configuration) -> list[Configuration]:
        if self._workload.headroom is None:
            return admit(self._network, volumes, *configurations)
        return list(configurations)


def _routes(volume: int, path: Path) -> tuple[Route, ...]:
    return make_routes(volume, {path: 1}) if path else ()
