"""One update, from the controller's first message until nothing more happens."""

from collections import Counter
from collections.abc import Callable
from random import Random

from ezsegway.simulator.clock import Clock
from ezsegway.simulator.conditions import Conditions
from ezsegway.simulator.switch import Switch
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


class Simulation:
    def __init__(self, scenario: Scenario, driver: Driver, conditions: Conditions) -> None:
        self._network = network = scenario.network
        self._driver = driver
        self._conditions = conditions
        self._random = Random(conditions.seed)
        self._clock = Clock()
        tables = Tables.before(scenario)
        rules = {name: tables.rules(name) for name in network.switches}
        self._changes = tables.in_force(rules)
        self._agents = {
            name: Agent(name, network.neighbours[name], rules[name], max_tries=_MAX_TRIES)
            for name in rules
        }
        slow = self._random.sample(network.switches, round(conditions.stragglers * len(rules)))
        self._switches = {
            name: Switch(conditions.rule_ms, conditions.straggler_ms * (name in slow), self._jitter)
            for name in rules
        }
        self._transits: list[Transit] = []
        self._counts: Counter[str] = Counter()
        self._woken: dict[str, None] = {CONTROLLER: None}
        self._alarms: dict[str, float] = {}
        self._stream_ends: dict[tuple[str, str], float] = {}
        self._update_ms: float | None = None

    def run(self) -> Run:
        while self._woken or self._clock.step():
            woken, self._woken = self._woken, {}
            for name in woken:
                deadline = self._poll_agent(name) if name else self._poll_controller()
                if deadline is not None and deadline != self._alarms.get(name):
                    self._alarms[name] = deadline
                    self._clock.at(deadline, self._ring, name, deadline)
        for agent in self._agents.values():
            self._counts.update(agent.counts)
        reason = stall_reason(self._driver)
        return Run(self._update_ms, self._changes, self._counts, reason, self._transits)

    def _jitter(self) -> float:
        most = self._conditions.jitter_ms
        return most and self._random.uniform(0, most)

    def _ring(self, name: str, deadline: float) -> None:
        if self._alarms.get(name) == deadline:
            del self._alarms[name]
            self._woken[name] = None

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
                        self._clock.at(time, self._changes.append, RuleChange(time, name, rule))
                    self._clock.at(switch.confirmed_at, self._call, name, agent.on_applied, batch)
        return agent.deadline

    def _send_datagram(self, sender: str, receiver: str, data: bytes) -> None:
        arrival = None
        if not self._conditions.loss or self._random.random() >= self._conditions.loss:
            arrival = self._clock.now + self._network.delay[sender, receiver] + self._jitter()
            self._clock.at(arrival, self._call, receiver, self._agents[receiver].on_datagram, data)
        self._transits.append(Transit(self._clock.now, arrival, sender, receiver, data))

    def _send_control(self, sender: str, receiver: str, data: bytes) -> None:
        """Each switch has one stream to the controller, which loses nothing and keeps order."""
        arrival = self._clock.now + self._network.control_delay[sender or receiver] + self._jitter()
        arrival = max(arrival, self._stream_ends.get((sender, receiver), 0))
        self._stream_ends[sender, receiver] = arrival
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
