"""One update, from the controller's first message until nothing more happens."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from ezsegway.simulator.conditions import Conditions
from ezsegway.simulator.turns import Confirmation, Input, ObservedAgent, Turn
from ezsegway.simulator.world import World
from global_ctl.drivers import Driver
from global_ctl.drivers.run import CONTROLLER, Run, Transit, stall_reason
from global_ctl.model import Scenario
from global_ctl.tables import Tables
from local_agent.actions import ApplyRules, SendDatagram, SendReport
from protocol.codec import decode, encode
from protocol.rules import RuleChange

_MAX_TRIES = 500
"""No link fails here, so an agent keeps trying through any loss short of total."""


@dataclass(frozen=True)
class SimulatedRun(Run):
    turns: Sequence[Turn | None] = field(default=(), compare=False, repr=False)
    """For each transit, the agent's turn in which it was sent; None for a command."""


class Simulation(World):
    def __init__(self, scenario: Scenario, driver: Driver, conditions: Conditions) -> None:
        super().__init__(network := scenario.network, conditions)
        self._driver = driver
        tables = Tables.before(scenario)
        rules = {name: tables.rules(name) for name in network.switches}
        self._changes = [RuleChange(None, name, rule) for name in rules for rule in rules[name]]
        self._agents = {
            name: ObservedAgent(
                name,
                network.neighbours[name],
                rules[name],
                timing=conditions.timing,
                max_tries=_MAX_TRIES,
            )
            for name in rules
        }
        for name in rules if conditions.late_ms else ():
            self._switches[name].in_force.update((rule.flow, rule.tag) for rule in rules[name])
        for agent in self._agents.values():
            agent.turn = Turn()
        self._transits: list[Transit] = []
        self._turns: list[Turn | None] = []
        self._counts: Counter[str] = Counter()
        self._update_ms: float | None = None

    def run(self) -> SimulatedRun:
        while self._step():
            pass
        for agent in self._agents.values():
            self._counts.update(agent.counts)
        return SimulatedRun(
            self._update_ms,
            self._changes,
            self._counts,
            stall_reason(self._driver),
            self._transits,
            network=self.real_network if self._conditions.queue_ms else None,
            turns=self._turns,
        )

    def _poll_controller(self) -> float | None:
        for switch, command in self._driver.poll(self._clock.now):
            arrival = self._stream_arrival(CONTROLLER, switch)
            self._send(CONTROLLER, switch, encode(command), arrival, None)
        if self._driver.finished and self._update_ms is None:
            self._update_ms = self._clock.now
        return self._driver.deadline

    def _poll_agent(self, name: str) -> float | None:
        agent, now = self._agents[name], self._clock.now
        actions = agent.poll(now)
        turn, agent.turn = agent.turn, Turn()
        turn.t_ms = now
        for action in actions:
            match action:
                case SendDatagram(neighbour, data):
                    self._send(name, neighbour, data, self._datagram_arrival(name, neighbour), turn)
                case SendReport(data):
                    self._send(name, CONTROLLER, data, self._stream_arrival(name, CONTROLLER), turn)
                case ApplyRules(batch, rules):
                    switch = self._switches[name]
                    for time, rule in switch.schedule(rules, now):
                        time = switch.takes_effect(rule, time)
                        self._clock.at(time, self._changes.append, RuleChange(time, name, rule))
                    confirmation = Confirmation(turn, rules)
                    self._clock.at(switch.confirmed_at, self._confirm, name, batch, confirmation)
        return agent.deadline

    def _send(
        self, sender: str, receiver: str, data: bytes, arrival: float | None, turn: Turn | None
    ) -> None:
        if arrival is not None:
            self._clock.at(arrival, self._deliver, len(self._transits))
        self._counts["controller_messages"] += CONTROLLER in (sender, receiver)
        self._transits.append(Transit(self._clock.now, arrival, sender, receiver, data))
        self._turns.append(turn)

    def _deliver(self, index: int) -> None:
        _, _, sender, receiver, data = self._transits[index]
        if receiver == CONTROLLER:
            self._driver.on_report(sender, decode(data), self._clock.now)
            self._woken[CONTROLLER] = None
        elif sender == CONTROLLER:
            self._wake(receiver, index).on_command(data, self._clock.now)
        else:
            self._wake(receiver, index).on_datagram(data, self._clock.now)

    def _confirm(self, name: str, batch: int, confirmation: Confirmation) -> None:
        self._wake(name, confirmation).on_applied(batch, self._clock.now)

    def _wake(self, name: str, cause: Input) -> ObservedAgent:
        self._woken[name] = None
        self._agents[name].turn.inputs.append(cause)
        return self._agents[name]
