"""One update of a service, under faults that a seed chooses, and the verdict on it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from random import Random

from ezsegway.auditor import Fault, Violation, audit
from ezsegway.simulator.conditions import Conditions
from global_ctl import strategies
from global_ctl.model import Scenario, make_routes, weight_by_path
from global_ctl.service.state.recovery import tables_of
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
        self._world, self._network, self._random = world, scenario.network, random

    def add(self, kind: str, at_ms: float) -> None:
        world, random = self._world, self._random
        name, outage = random.choice(self._network.switches), random.choice(_OUTAGES_MS)
        other = random.choice([*self._network.neighbours[name]])
        self.made.append(f"{kind} at {name}, at {at_ms:.0f} ms, for {outage} ms")
        self.healed_at = max(self.healed_at, world.now + at_ms + outage)
        match kind:
            case "agent":
                world.after(at_ms, world.crash_agent, name)
                world.after(at_ms + outage, world.start_agent, name)
            case "controller":
                world.after(at_ms, world.crash_controller)
                world.after(at_ms + outage, world.start_controller)
            case "partition":
                world.after(at_ms, world.partition, [name, other][: random.randint(1, 2)], outage)
            case "connection":
                world.after(at_ms, world.reconnect, name)
            case "rule":
                world.after(at_ms, world.refuse_next_rule, name)
            case "link":
                world.after(at_ms, world.set_link, name, other, False)
                world.after(at_ms + outage, world.set_link, name, other, True)
            case "switch":
                world.after(at_ms, self._kill, name)
                world.after(at_ms + outage, world.revive_switch, name)

    def _kill(self, name: str) -> None:
        self.hurt.update(flow for flow, _ in self._world.tables[name].rules)
        self._world.kill_switch(name)
