"""One update of a service, under faults that a seed chooses, and the verdict on it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from os import PathLike
from random import Random

import networkx as nx

from ezsegway.auditor import Fault, Violation, audit
from ezsegway.simulator.conditions import Conditions
from global_ctl import strategies
from global_ctl.model import Arc, Flow, Route, Scenario, loads, make_routes, weight_by_path
from global_ctl.service.repair.settings import RepairSettings
from global_ctl.service.state.recovery import tables_of, with_volume
from global_ctl.service.storage.records import Request, Update, UpdateState
from protocol.rules import WHOLE, Rule, RuleChange
from tests.simulation.service import ServiceSimulation

KINDS = ("agent", "controller", "partition", "connection", "rule", "link", "switch")
LOSS = 0.2
DUPLICATES = 0.1
_MOST_FAULTS = 4
_OUTAGES_MS = (5, 100, 1_500, 12_000, 45_000)
"""From a blink, by way of long enough to be missed, to past the controller's patience."""
_ROUNDING = 100 / WHOLE
_QUIET_MS = 4_000
_LONGEST_WAY_ROUND = 6
_HOLES = (Fault.BLACK_HOLE, Fault.IN_FLIGHT_BLACK_HOLE)


@dataclass(frozen=True)
class FaultRun:
    update: Update
    faults: tuple[str, ...]
    violations: tuple[Violation, ...]
    """All but the packets lost by flows that had a rule on a switch when it died."""
    disagreements: tuple[str, ...]
    """The switches whose rules are not what the controller believes, once all has healed."""


def run_with_faults(
    scenario: Scenario,
    seed: int,
    store: str | PathLike[str],
    strategy: str = strategies.DEFAULT,
    kinds: Sequence[str] = KINDS,
    hazards: Conditions | None = None,
    simulation: Callable[..., ServiceSimulation] = ServiceSimulation,
) -> FaultRun:
    """Put the old paths in force, and apply the scenario while things break and heal. `hazards`
    gives the conditions that the seed does not choose."""
    random = Random(seed)
    jitter_ms, rule_ms = random.choice((1, 5, 20)), random.choice((0, 0.5, 3))
    calm = Conditions(settle_ms=random.choice((0, 5)))
    conditions = replace(
        hazards or calm, seed=seed, jitter_ms=jitter_ms, loss=LOSS, rule_ms=rule_ms
    )
    world = simulation(scenario.network, store, conditions, duplicates=DUPLICATES)
    try:
        start = install_old(world, scenario)
        number = world.controller.submit(Request(scenario, strategy))
        span_ms = 8 * (max(scenario.network.control_delay.values()) + conditions.jitter_ms)
        faults = _Faults(world, scenario, random)
        for _ in range(random.randint(1, _MOST_FAULTS)):
            faults.add(random.choice(kinds), random.uniform(0, span_ms * random.choice((1, 1, 4))))
        update = world.wait(number)
        world.run(most_ms=faults.healed_at - world.now + _QUIET_MS)
        world.settle()
        if conditions.timing.linger_ms:
            # A rule whose deletion the switch refuses lingers once more.
            world.run(most_ms=_MOST_FAULTS * conditions.timing.linger_ms + _QUIET_MS)
            world.settle()
        planned = world.controller.store.planned_flows(number) or scenario.flows
        # What a switch loses after the end is put back only where that is safe.
        verdict = audit(
            replace(scenario, network=world.real_network, flows=planned),
            start + world.trace,
            finished=update.state is UpdateState.DONE and not world.controller.view.withdrawn,
            per_packet=strategies.load(strategy).per_packet,
        )
        left = (v for v in verdict.violations if not (v.kind in _HOLES and v.flow in faults.hurt))
        return FaultRun(update, tuple(faults.made), tuple(left), disagreements(world))
    finally:
        world.crash_controller()


@dataclass(frozen=True)
class RepairRun:
    faults: tuple[str, ...]
    updates: tuple[Update, ...]
    """The operator's, and then the controller's own."""
    violations: tuple[Violation, ...]
    neglected: tuple[str, ...]
    """The flows that were left on a link which failed for good, unnamed or with a way round."""
    disagreements: tuple[str, ...]


def run_with_repair(
    scenario: Scenario,
    seed: int,
    store: str | PathLike[str],
    kinds: Sequence[str] = KINDS,
    simulation: Callable[..., ServiceSimulation] = ServiceSimulation,
) -> RepairRun:
    """Apply the scenario while a link fails for long, and other things break and heal. Repair is
    judged once the others have healed, and the switches once the link has too."""
    random, network = Random(seed), scenario.network
    conditions = Conditions(
        seed=seed,
        jitter_ms=random.choice((1, 5, 20)),
        loss=LOSS,
        rule_ms=random.choice((0, 0.5, 3)),
        settle_ms=random.choice((0, 5)),
    )
    settings = RepairSettings(revert=random.random() < 0.5, hold_s=0.5, max_hold_s=2)
    world = simulation(network, store, conditions, duplicates=DUPLICATES, repair=settings)

    def calm() -> None:
        world.run(most_ms=max(0, faults.healed_at - world.now) + _QUIET_MS)
        world.run(lambda: not (world.controller.queue or world.controller.view.unsettled), 200_000)

    try:
        start = install_old(world, scenario)
        number = world.controller.submit(Request(scenario))
        span_ms = 8 * (max(network.control_delay.values()) + conditions.jitter_ms)
        faults = _Faults(world, scenario, random)
        cut = random.choice([arc for x in scenario.flows for y in x.paths for arc in pairwise(y)])
        world.after(cut_at := random.uniform(0, 2 * span_ms), world.set_link, *cut, False)
        for _ in range(random.randint(0, _MOST_FAULTS - 1)):
            faults.add(random.choice(kinds), random.uniform(0, span_ms * random.choice((1, 4))))
        world.run(most_ms=max(cut_at, faults.healed_at - world.now) + 1)
        # Another fault's end may have put the link up.
        world.set_link(*cut, False)
        calm()
        neglected = _neglected(world, cut)
        world.set_link(*cut, True)
        calm()
        world.settle()
        controller = world.controller
        updates = tuple(x for x in controller.store.history(1000) if x.number >= number)
        # The install has no volumes, so a refused update leaves nothing for capacities to bound.
        flows = scenario.flows if updates[0].attempts else _without_volumes(scenario.flows)
        verdict = audit(replace(scenario, flows=flows), start + world.trace, finished=False)
        dead = faults.like_dead(cut)
        hurt = faults.hurt | {x.id for x in flows if any(dead.intersection(y) for y in x.paths)}
        left = (v for v in verdict.violations if not (v.kind in _HOLES and v.flow in hurt))
        made = (f"link {cut} at {cut_at:.0f} ms", *faults.made)
        return RepairRun(made, updates, tuple(left), neglected, disagreements(world))
    finally:
        world.crash_controller()


def _neglected(world: ServiceSimulation, cut: Arc) -> tuple[str, ...]:
    """By trying every path."""
    network, flows = world.controller.view.network, tuple(world.controller.view.flows)
    graph, load = nx.Graph(list(network.capacity)), loads(r for x in flows for r in x.old)
    graph.remove_edge(*cut)

    def has_way_round(flow: Flow, route: Route) -> bool:
        own = set(pairwise(route.path))
        return any(
            [x for x in path if x in flow.waypoints] == list(flow.waypoints)
            and all(
                arc in own or load.get(arc, 0) + route.bps <= network.capacity[arc]
                for arc in pairwise(path)
            )
            for path in nx.all_simple_paths(graph, *flow.ends, cutoff=_LONGEST_WAY_ROUND)
        )

    return tuple(
        flow.id
        for flow in flows
        for route in flow.old
        if {cut, cut[::-1]}.intersection(pairwise(route.path))
        and (flow.id not in world.controller.unsaved or has_way_round(flow, route))
    )


def _without_volumes(flows: Sequence[Flow]) -> tuple[Flow, ...]:
    return tuple(
        replace(x, volume=0, old=with_volume(x.old, 0), new=with_volume(x.new, 0)) for x in flows
    )


def install_old(world: ServiceSimulation, scenario: Scenario) -> list[RuleChange]:
    """Apply the old paths, even if they overload a link, and return them as a trace's start."""
    flows = tuple(replace(flow, volume=0) for flow in scenario.flows if flow.old)
    flows = tuple(replace(f, old=(), new=make_routes(0, weight_by_path(f.old))) for f in flows)
    update = world.apply(Request(replace(scenario, flows=flows, sections={})))
    assert update.state is UpdateState.DONE, update
    world.trace.clear()
    return [
        RuleChange(None, s, r) for s, table in world.tables.items() for r in table.rules.values()
    ]


def disagreements(world: ServiceSimulation) -> tuple[str, ...]:
    def shares(rules: Sequence[Rule]) -> dict[tuple[object, ...], float]:
        return {
            (flow, tag, hop.to, hop.tag): hop.weight / sum(each.weight for each in hops)
            for flow, tag, hops in rules
            for hop in hops
        }

    flows, unsure = world.controller.store.configuration()
    believed, differing = tables_of(flows), []
    for name, table in world.tables.items():
        ours, theirs = shares(believed.rules(name)), shares([*table.rules.values()])
        gaps = (abs(ours.get(hop, -1) - theirs.get(hop, -1)) for hop in ours | theirs)
        if name in unsure or any(gap > _ROUNDING for gap in gaps):
            differing.append(name)
    return tuple(differing)


class _Faults:
    def __init__(self, world: ServiceSimulation, scenario: Scenario, random: Random) -> None:
        self.made: list[str] = []
        self.hurt: set[str] = set()
        self.healed_at = world.now
        self._silenced: set[str] = set()
        self._cut: set[Arc] = set()
        self._world, self._network, self._random = world, scenario.network, random

    def add(self, kind: str, at_ms: float) -> None:
        world, random = self._world, self._random
        name, outage = random.choice(self._network.switches), random.choice(_OUTAGES_MS)
        other = random.choice([*self._network.neighbours[name]])
        self.made.append(f"{kind} at {name}, at {at_ms:.0f} ms, for {outage} ms")
        self.healed_at = max(self.healed_at, world.now + at_ms + outage)
        match kind:
            case "agent":
                self._silenced.add(name)
                world.after(at_ms, world.crash_agent, name)
                world.after(at_ms + outage, world.start_agent, name)
            case "controller":
                world.after(at_ms, world.crash_controller)
                world.after(at_ms + outage, world.start_controller)
            case "partition":
                self._silenced.update(island := [name, other][: random.randint(1, 2)])
                world.after(at_ms, world.partition, island, outage)
            case "connection":
                world.after(at_ms, world.reconnect, name)
            case "rule":
                world.after(at_ms, world.refuse_next_rule, name)
            case "link":
                self._cut.add((name, other))
                world.after(at_ms, world.set_link, name, other, False)
                world.after(at_ms + outage, world.set_link, name, other, True)
            case "switch":
                self._cut.update((name, each) for each in self._network.neighbours[name])
                world.after(at_ms, self._kill, name)
                world.after(at_ms + outage, world.revive_switch, name)

    def like_dead(self, cut: Arc) -> set[str]:
        """The switches that lost their agent and all their links, which is all that death shows."""
        down, neighbours = self._cut | {cut}, self._network.neighbours
        return {x for x in self._silenced if all({(x, y), (y, x)} & down for y in neighbours[x])}

    def _kill(self, name: str) -> None:
        self.hurt.update(flow for flow, _ in self._world.tables[name].rules)
        self._world.kill_switch(name)
