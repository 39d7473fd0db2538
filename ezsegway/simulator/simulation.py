"""One update, from the controller's first message until nothing more happens."""

from collections import Counter
from collections.abc import Callable

from ezsegway.simulator.conditions import Conditions
from ezsegway.simulator.world import World
from global_ctl.drivers import Driver
from global_ctl.drivers.run import CONTROLLER, Run, Transit, stall_reason
from global_ctl.model import Scenario
from global_ctl.tables import Tables
from local_agent.actions import ApplyRules, SendDatagram, SendReport
from local_agent.agent import Agent
from protocol.codec import decode
from protocol.rules import RuleChange

_MAX_TRIES = 500
"""No link fails here, so an agent keeps trying through any loss short of total."""


class Simulation(World):
    def __init__(self, scenario: Scenario, driver: Driver, conditions: Conditions) -> None:
        super().__init__(network := scenario.network, conditions)
        self._driver = driver
        tables = Tables.before(scenario)
        rules = {name: tables.rules(name) for name in network.switches}
        self._changes = [RuleChange(None, name, rule) for name in rules for rule in rules[name]]
        self._agents = {
            name: Agent(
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
        self._transits: list[Transit] = []
        self._counts: Counter[str] = Counter()
        self._update_ms: float | None = None

    def run(self) -> Run:
        while self._step():
            pass
        for agent in self._agents.values():
            self._counts.update(agent.counts)
        reason = stall_reason(self._driver)
        network = self.real_network if self._conditions.queue_ms else None
        return Run(
            self._update_ms, self._changes, self._counts, reason, self._transits, {}, network
        )

    def _poll_controller(self) -> float | None:
        for switch, data in self._driver.poll(self._clock.now):
            self._send_control(CONTROLLER, switch, data)
        if self._driver.finished and self._update_ms is None:
            self._update_ms = self._clock.now
        return self._driver.deadline

    def _poll_agent(self, name: str) -> float | None:
        agent = self._agents[name]
        for action in agent.poll(self._clock.now):
            match action:
                case SendDatagram(neighbour, data):
                    self._send_datagram(name, neighbour, data)
                case SendReport(data):
                    self._send_control(name, CONTROLLER, data)
                case ApplyRules(batch, rules):
                    switch = self._switches[name]
                    for time, rule in switch.schedule(rules, self._clock.now):
                        time = switch.takes_effect(rule, time)
                        self._clock.at(time, self._changes.append, RuleChange(time, name, rule))
                    self._clock.at(switch.confirmed_at, self._call, name, agent.on_applied, batch)
        return agent.deadline

    def _send_datagram(self, sender: str, receiver: str, data: bytes) -> None:
        arrival = self._datagram_arrival(sender, receiver)
        if arrival is not None:
            self._clock.at(arrival, self._call, receiver, self._agents[receiver].on_datagram, data)
        self._transits.append(Transit(self._clock.now, arrival, sender, receiver, data))

    def _send_control(self, sender: str, receiver: str, data: bytes) -> None:
        arrival = self._stream_arrival(sender, receiver)
        if receiver:
            self._clock.at(arrival, self._call, receiver, self._agents[receiver].on_command, data)
        else:
            self._clock.at(arrival, self._report, sender, data)
        self._counts["controller_messages"] += 1
        self._transits.append(Transit(self._clock.now, arrival, sender, receiver, data))

    def _call(self, name: str, handler: Callable[..., None], event: object) -> None:
        handler(event, self._clock.now)
        self._woken[name] = None

    def _report(self, switch: str, data: bytes) -> None:
        self._driver.on_report(switch, decode(data), self._clock.now)
        self._woken[CONTROLLER] = None
