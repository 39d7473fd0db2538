"""The whole service on a virtual clock: the real controller, store and agents, and their faults."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from itertools import count
from math import gcd, inf
from os import PathLike

from ezsegway.simulator.conditions import Conditions
from ezsegway.simulator.world import World
from global_ctl.drivers.run import CONTROLLER
from global_ctl.errors import InputError, Refusal
from global_ctl.model import Arc, Network
from global_ctl.service.controller import Controller, Work
from global_ctl.service.repair.settings import RepairSettings
from global_ctl.service.storage.records import Request, Update
from global_ctl.service.storage.store import Store
from global_ctl.strategies import Prepared
from local_agent.actions import (
    ApplyRules,
    CheckSwitch,
    ReadRules,
    SendDatagram,
    SendOverLink,
    SendReport,
    SessionAction,
)
from local_agent.dataplanes import SwitchError
from local_agent.dataplanes.memory import MemorySwitch
from local_agent.links.link_layer import Wiring
from local_agent.proxy import ProxyAgent
from local_agent.session import Session
from protocol.rules import Features, Rule, RuleChange
from protocol.security.keys import link_keys

_LATEST_DUPLICATE_MS = 500.0


def _ratios(rule: Rule) -> Rule:
    """As a real switch gives a rule back: without the weights that its agent booked."""
    divisor = gcd(*(hop.weight for hop in rule.hops))
    return rule._replace(hops=tuple(x._replace(weight=x.weight // divisor) for x in rule.hops))


class ServiceSimulation(World):
    holds_policy = False

    def __init__(
        self,
        network: Network,
        store: str | PathLike[str],
        conditions: Conditions,
        features: Mapping[str, Features] | None = None,
        *,
        duplicates: float = 0.0,
        hellos: bool = False,
        repair: RepairSettings | None = None,
    ) -> None:
        """`duplicates` is the share of the datagrams that arrive once more, later. With `hellos`
        the agents prove their links, as on OpenFlow switches."""
        super().__init__(network, conditions)
        names = network.switches
        self.tables = {name: MemorySwitch((features or {}).get(name, Features())) for name in names}
        self.trace: list[RuleChange] = []
        self.sessions: dict[str, Session] = {}
        self._controller: Controller | None = None
        self._store_path, self._repair = store, repair
        self._duplicates, self._hellos = duplicates, hellos
        self._keys = link_keys((link.a, link.b) for link in network.links)
        self._down: set[Arc] = set()
        self.dead: set[Arc] = set()
        """Links that lose everything in this direction, with their ports up."""
        self.leads_to: dict[Arc, str] = {}
        """For a switch's port toward a neighbour, the other neighbour to which it really leads."""
        self._blocked: Counter[Arc] = Counter()
        self._boots: Counter[str] = Counter()
        self._refusing: set[str] = set()
        self._connections: dict[str, int] = {}
        self._serials = count()
        self.start_controller()
        for name in names:
            self.start_agent(name)

    @property
    def now(self) -> float:
        return self._clock.now

    @property
    def controller(self) -> Controller:
        assert self._controller, "the controller is down"
        return self._controller

    def after(self, delay_ms: float, call: Callable[..., object], *args: object) -> None:
        self._clock.at(self.now + max(delay_ms, 0), call, *args)

    def run(self, until: Callable[[], object] = bool, most_ms: float = inf) -> None:
        end, self._woken[CONTROLLER] = self.now + most_ms, None
        while not until() and self.now < end and self._step():
            pass

    def apply(self, request: Request) -> Update:
        return self.wait(self.controller.submit(request))

    def wait(self, number: int) -> Update:
        self.run(lambda: self._controller and number not in self._controller.queue)
        return self.controller.update(number)

    def settle(self, most_ms: float = 60_000) -> None:
        """Run until the controller is sure of the switches."""
        self.run(lambda: self._controller and not self._controller.view.unsettled, most_ms)

    def start_controller(self) -> None:
        if not self._controller:
            store = self._open_store()
            self._controller = Controller(self._network, store, ProxyAgent, repair=self._repair)
            self._woken[CONTROLLER] = None
            for name in self.sessions:
                self.reconnect(name)

    def crash_controller(self) -> None:
        if self._controller:
            self._controller.store.close()
        self._controller = None
        self._connections.clear()

    def start_agent(self, name: str) -> None:
        if name not in self.sessions:
            delays, features = self._network.neighbours[name], self.tables[name].features
            timing, keys = self._conditions.timing, self._keys[name]
            session = Session(
                name,
                delays,
                keys,
                features,
                hosts=[()] if self.holds_policy else None,
                timing=timing,
                wiring=Wiring() if self._hellos else None,
            )
            for neighbour in delays:
                session.on_link(neighbour, (name, neighbour) not in self._down)
            self.sessions[name], self._woken[name] = session, None
            self.reconnect(name)

    def crash_agent(self, name: str) -> None:
        """Its switch goes on forwarding, and makes some of the changes that it was sent."""
        self.sessions.pop(name, None)
        self._connections.pop(name, None)

    def reconnect(self, name: str) -> None:
        """Break an agent's connection, with all that is on the way, and make a new one."""
        if self._controller and name in self.sessions:
            self._connections[name] = next(self._serials)
            self._send_control(name, CONTROLLER, b"")

    def partition(self, island: Iterable[str], duration_ms: float) -> None:
        """Cut these agents off from the others and the controller. Traffic still flows."""
        inside = set(island)
        arcs = [(a, b) for a, b in self._network.delay if (a in inside) != (b in inside)]
        self._blocked.update(arcs)
        self.after(duration_ms, self._blocked.subtract, arcs)
        for stream in (x for name in inside for x in ((name, CONTROLLER), (CONTROLLER, name))):
            self._stream_ends[stream] = max(
                self._stream_ends.get(stream, 0), self.now + duration_ms
            )

    def set_link(self, a: str, b: str, up: bool) -> None:
        for name, neighbour in ((a, b), (b, a)):
            (self._down.discard if up else self._down.add)((name, neighbour))
            if name in self.sessions:
                self.sessions[name].on_link(neighbour, up)
                self._woken[name] = None

    def kill_switch(self, name: str) -> None:
        """It loses its agent, its links and its rules."""
        self.crash_agent(name)
        for neighbour in self._network.neighbours[name]:
            self.set_link(name, neighbour, False)
        self._boots[name] += 1
        for flow, tag in list(self.tables[name].rules):
            self._put(name, Rule(flow, tag, ()))

    def wipe_switch(self, name: str) -> None:
        """Someone deletes its rules behind its agent, which then notices."""
        for flow, tag in list(self.tables[name].rules):
            self._put(name, Rule(flow, tag, ()))
        if session := self.sessions.get(name):
            session.on_drift("its rules were deleted")
            self._woken[name] = None

    def revive_switch(self, name: str) -> None:
        for neighbour in self._network.neighbours[name]:
            self.set_link(name, neighbour, True)
        self.start_agent(name)

    def refuse_next_rule(self, name: str) -> None:
        self._refusing.add(name)

    def _open_store(self) -> Store:
        return Store(self._store_path)

    def _put(self, name: str, rule: Rule) -> None:
        self.tables[name].put(rule)
        self.trace.append(RuleChange(self._switches[name].takes_effect(rule, self.now), name, rule))

    def _poll_controller(self) -> float | None:
        if not (controller := self._controller):
            return None
        for switch, data in controller.poll(self.now):
            self._send_control(CONTROLLER, switch, data)
        if work := controller.take_work():
            self.after(self._jitter(), self._plan, controller, work)
        return controller.deadline

    def _plan(self, controller: Controller, work: Work) -> None:
        if controller is self._controller:
            outcome: Prepared | Exception
            try:
                outcome = work()
            except (Refusal, InputError) as error:
                outcome = error
            controller.on_planned(work, outcome, self.now)
            self._woken[CONTROLLER] = None

    def _poll_agent(self, name: str) -> float | None:
        if not (session := self.sessions.get(name)):
            return None
        for action in session.poll(self.now):
            self._perform(name, session, action)
        return session.deadline

    def _perform(self, name: str, session: Session, action: SessionAction) -> None:
        switch, boot = self._switches[name], self._boots[name]
        match action:
            case SendDatagram(neighbour, data):
                self._send_datagram(name, neighbour, data)
            case SendOverLink(neighbour, data):
                self._send_hello(name, neighbour, data)
            case CheckSwitch():
                session.on_checked()
            case SendReport(data):
                self._send_control(name, CONTROLLER, data)
            case ApplyRules(batch, rules):
                errors: list[str] = []
                for time, rule in switch.schedule(rules, self.now):
                    self._clock.at(time, self._change, name, boot, session, rule, errors)
                self._clock.at(switch.confirmed_at, self._confirm, name, session, batch, errors)
            case ReadRules(epoch):
                self.after(switch.confirmed_at - self.now, self._read, name, session, epoch)

    def _change(
        self, name: str, boot: int, session: Session, rule: Rule, errors: list[str]
    ) -> None:
        orphaned = self.sessions.get(name) is not session
        if boot != self._boots[name] or (orphaned and self._random.random() < 0.5):
            return
        try:
            if name in self._refusing:
                self._refusing.remove(name)
                raise SwitchError("the switch refused a rule")
            self._put(name, rule)
        except SwitchError as error:
            errors.append(str(error))

    def _confirm(self, name: str, session: Session, batch: int, errors: list[str]) -> None:
        if errors:
            session.on_rejected(batch, errors[0], self.now)
        else:
            session.on_applied(batch, self.now)
        self._woken[name] = None

    def _read(self, name: str, session: Session, epoch: int) -> None:
        session.on_read(epoch, map(_ratios, self.tables[name].rules.values()))
        self._woken[name] = None

    def _send_datagram(self, sender: str, receiver: str, data: bytes) -> None:
        arrival, arc = self._datagram_arrival(sender, receiver), (sender, receiver)
        cut = arc in self._down or self._blocked[arc] or arc in self.dead
        if arrival is not None and not cut:
            self._clock.at(arrival, self._datagram, receiver, data)
            if self._random.random() < self._duplicates:
                later = self._random.uniform(0, _LATEST_DUPLICATE_MS)
                self._clock.at(arrival + later, self._datagram, receiver, data)

    def _send_hello(self, sender: str, port_of: str, data: bytes) -> None:
        arc = sender, self.leads_to.get((sender, port_of), port_of)
        arrival = self._datagram_arrival(*arc, in_band=True)
        if arrival is not None and arc not in self._down and arc not in self.dead:
            ports = (n for (s, n), to in self.leads_to.items() if (s, to) == arc[::-1])
            self._clock.at(arrival, self._hello, arc[1], next(ports, sender), data)

    def _hello(self, name: str, port_of: str, data: bytes) -> None:
        if name in self.sessions:
            self.sessions[name].on_frame(0, port_of, data, self.now)
            self._woken[name] = None

    def _datagram(self, name: str, data: bytes) -> None:
        if name in self.sessions:
            self.sessions[name].on_datagram(data, self.now)
            self._woken[name] = None

    def _send_control(self, sender: str, receiver: str, data: bytes) -> None:
        if (connection := self._connections.get(sender or receiver)) is not None:
            arrival = self._stream_arrival(sender, receiver)
            self._clock.at(arrival, self._control, sender, receiver, connection, data)

    def _control(self, sender: str, receiver: str, connection: int, data: bytes) -> None:
        if self._connections.get(sender or receiver) != connection:
            return
        if receiver:
            self.sessions[receiver].on_command(data, self.now)
            self._woken[receiver] = None
        else:
            self.controller.on_message(sender, data, self.now)
            self._woken[CONTROLLER] = None
