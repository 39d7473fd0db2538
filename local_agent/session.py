"""An agent in a service: halted and resumed by the controller, and with its datagrams sealed.

Like `Agent`, it does no I/O and reads no clock. It starts halted, and each Resume gives it a new
`Agent`, so nothing of a broken update outlives the reconciliation that follows it.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from local_agent.actions import (
    Action,
    ApplyRules,
    ReadRules,
    SendDatagram,
    SendReport,
    SessionAction,
    SetUpEdges,
    WritePolicy,
)
from local_agent.agent import Agent
from local_agent.links.link_layer import LinkLayer, Wiring
from local_agent.timing import Timing
from protocol.codec import OtherVersion, WireError, decode, encode
from protocol.control import Halt, Links, Ping, Pong, Relay, Resume, State
from protocol.logs import log
from protocol.messages import Done, Failed, Hello, InstallUpdate, SetPolicy, SetRules
from protocol.rules import Features, Match, PolicyEntry, PolicySlot, Rule, RuleKey
from protocol.security.seal import Seals
from protocol.timers import earliest

PROBE_MS = 500.0
_PROBE, _ECHO = b"?", b"!"


class Session:
    def __init__(
        self,
        name: str,
        neighbours: Mapping[str, float],
        keys: Mapping[str, bytes],
        features: Features,
        *,
        hosts: Sequence[Match] | None = None,
        timing: Timing | None = None,
        wiring: Wiring | None = None,
    ) -> None:
        """`hosts` is None for a switch that does not look at headers. With `wiring`, whoever
        drives it can send frames over the links, and hands it those that arrive."""
        self.counts: Counter[str] = Counter()
        self._link_layer = wiring and LinkLayer(name, neighbours, keys, wiring, self.counts)
        self._monitor = self._link_layer and self._link_layer.monitor
        self._name, self._keys = name, keys
        self._delays_ms = self._monitor.delays_ms if self._monitor else neighbours
        self._features, self._hosts = features, hosts
        self._timing = timing or Timing()
        self._agent: Agent | None = None
        self._seals: Seals | None = None
        self._epoch = -1
        self._reached = self._commands = self._reports = self._unconfirmed = 0
        self._strange_commands = 0
        self._resume: Resume | None = None
        """Set until the switch has been set up for it."""
        self._halt: Halt | None = None
        """Set until the switch is being read for it."""
        self._rules: tuple[Rule, ...] | None = None
        """What the switch held when it was read for this epoch; None again after the Resume."""
        self._policy_entries: int | None = None
        self._policy: dict[PolicySlot, PolicyEntry] = {}
        self._settled_at = 0.0
        self._due: dict[RuleKey, float] = {}
        """When the halted agent would have deleted its retired rules."""
        self._down: set[str] = set()
        self._silent: set[str] = set()
        self._relayed: tuple[str, ...] = ()
        self._told = Links()
        self._probe_at = 0.0
        self._actions: list[SessionAction] = [SendReport(encode(Hello()))]

    @property
    def deadline(self) -> float | None:
        times = [self._monitor.deadline if self._monitor else None]
        if self._agent:
            times += self._agent.deadline, self._probe_at if self._silent else None
        elif self._halt and not self._unconfirmed:
            times.append(self._settled_at)
        return earliest(*times)

    @property
    def busy(self) -> bool:
        return bool(self._agent and self._agent.busy)

    def on_command(self, data: bytes, now: float) -> None:
        try:
            command = decode(data)
        except OtherVersion as error:
            self._refuse_version(error)
            return
        except WireError:
            command = None
        self._strange_commands = 0
        match command:
            case InstallUpdate() | SetRules() if self._agent:
                self._commands += 1
                self.counts["controller_messages"] += 1
                self._reached = max(self._reached, command.update)
                self._agent.take(command, now)
            case SetPolicy() if self._agent:
                self._commands += 1
                self.counts["controller_messages"] += 1
                self._reached = max(self._reached, command.update)
                self._set_policy(command)
            case Ping(epoch, commands):
                in_step = (epoch, commands) == (self._epoch, self._commands)
                self._report(Pong(epoch, in_step, self._reports, self._links, dict(self.counts)))
            case Halt(epoch) if epoch != self._epoch or self._agent or self._resume:
                self._stop_agent()
                self._epoch, self._halt, self._commands, self._reports = epoch, command, 0, 0
            case Halt():
                self._report_state()
            case Resume(self._epoch) if self._rules is not None:
                self._rules, self._relayed = None, command.relayed
                self._commands, self._reached = 1, max(self._reached, self._epoch)
                self._resume = command
                self._policy = {entry.slot: entry for entry in command.policy}
                if self._hosts is None:
                    self.on_set_up(self._epoch, self._features, None, now)
                else:
                    self._actions.append(
                        SetUpEdges(self._epoch, command.levels, command.deliveries, command.policy)
                    )
            case Relay(self._epoch, sender, payload) if self._agent:
                self._agent.on_datagram(payload, now, sender)
            case InstallUpdate() | SetRules() | SetPolicy() | Resume() | Relay():
                self.counts["stale"] += 1
            case _:
                self.counts["garbage"] += 1

    def on_datagram(self, data: bytes, now: float) -> None:
        if not (self._agent and self._seals):
            self.counts["stale"] += 1
        elif opened := self._seals.open(data):
            sender, payload = opened
            if payload == _PROBE:
                self._send(sender, _ECHO)
            elif payload == _ECHO:
                self._silent.discard(sender)
            else:
                self._agent.on_datagram(payload, now, sender)

    def on_frame(self, port: int, port_of: str | None, data: bytes, now: float) -> None:
        """Take what came in one of the agents' frames, by the port toward the neighbour `port_of`
        or toward none."""
        if not (self._link_layer and self._link_layer.on_payload(port, port_of, data, now)):
            self.on_datagram(data, now)

    def on_host_frame(self, port: int, frame: bytes, now: float) -> None:
        if self._link_layer:
            self._link_layer.on_host_frame(port, frame, now)

    def on_checked(self) -> None:
        if self._monitor:
            self._monitor.on_switch_answered()

    def on_drift(self, cause: str) -> None:
        """Someone else has changed the agent's rules on the switch. The controller must look."""
        self._stop_agent()
        self._epoch, self._halt = -1, None
        self.counts["drifts"] += 1
        self._report(Hello(cause))

    def on_applied(self, batch: int, now: float) -> None:
        self._answered(now)
        if self._agent:
            self._agent.on_applied(batch, now)

    def on_rejected(self, batch: int, reason: str, now: float) -> None:
        self._answered(now)
        self.counts["rejected"] += 1
        if self._agent:
            self._agent.on_rejected(batch, reason, now)

    def on_policy_written(self, write: WritePolicy, error: str | None, now: float) -> None:
        self._answered(now)
        if error:
            self.counts["rejected"] += 1
        if write.epoch == self._epoch and self._agent:
            stage = write.update, write.stage
            self._pass_on(SendReport(encode(Failed(*stage, error) if error else Done(*stage))))

    def on_read(self, epoch: int, rules: Iterable[Rule], policy_entries: int | None = None) -> None:
        if epoch == self._epoch and not self._agent:
            self._rules, self._policy_entries = tuple(rules), policy_entries
            self._report_state()

    def on_set_up(self, epoch: int, features: Features, error: str | None, now: float) -> None:
        """`features` has the room that is now left for the flows' rules."""
        if epoch == self._epoch and (resume := self._resume):
            self._resume, self._features = None, features
            agent = self._start(resume.nonce, resume.rules)
            if error:
                agent.fail(error)
            else:
                agent.restore(resume, now, self._due)

    def on_link(self, neighbour: str, up: bool) -> None:
        (self._down.discard if up else self._down.add)(neighbour)
        if self._monitor:
            self._monitor.on_port(neighbour, up)
        if self._agent and self._agent.busy and not up:
            self._agent.fail(f"the link to {neighbour} is down")

    def poll(self, now: float) -> list[SessionAction]:
        if self._link_layer:
            self._actions += self._link_layer.poll(now)
        steps = self._agent.poll(now) if self._agent else []
        if self._agent:
            self._silent.update(n for n in self._agent.take_unanswered() if n not in self._relayed)
            self._probe(now)
        elif self._halt and not self._unconfirmed and now >= self._settled_at:
            self._actions.append(ReadRules(self._epoch, self._halt.matches))
            self._halt = None
        # Before any Failed, so that the controller knows the cause when it hears the effect.
        if (links := self._links) != self._told:
            self._told = links
            self._report(links)
        for step in steps:
            self._pass_on(step)
        actions, self._actions = self._actions, []
        return actions

    @property
    def _links(self) -> Links:
        down, silent = tuple(sorted(self._down)), tuple(sorted(self._silent))
        if not (monitor := self._monitor):
            return Links(down, silent)
        return Links(down, silent, monitor.unheard, monitor.unproven, monitor.miswired)

    def _refuse_version(self, error: OtherVersion) -> None:
        """One alone is the controller asking whether this agent is older. Answering the others
        keeps that controller from taking this agent for absent, and going on without it."""
        self._strange_commands += 1
        if self._strange_commands % 60 == 2:
            log("controller of another release", warn=True, reason=f"it speaks {error}")
        if self._strange_commands > 1:
            self._report(Hello())

    def _set_policy(self, command: SetPolicy) -> None:
        for entry in command.drop:
            self._policy.pop(entry.slot, None)
        self._policy.update((entry.slot, entry) for entry in command.put)
        self._unconfirmed += 1
        self.counts["rule_changes"] += len(command.put) + len(command.drop)
        entries = tuple(self._policy.values())
        self._actions.append(WritePolicy(self._epoch, command.update, command.stage, entries))

    def _start(self, nonce: bytes, rules: Iterable[Rule]) -> Agent:
        self._seals = Seals(self._name, self._keys, nonce, self.counts)
        self._agent = Agent(
            self._name,
            self._delays_ms,
            rules,
            timing=self._timing,
            table_size=self._features.table_size,
            counts=self.counts,
        )
        return self._agent

    def _stop_agent(self) -> None:
        if self._agent:
            self._due = self._agent.table.collection_times()
        self._agent = self._seals = self._rules = self._resume = None

    def _pass_on(self, action: Action) -> None:
        match action:
            case SendDatagram(neighbour, data) if neighbour in self._relayed:
                self._report(Relay(self._epoch, neighbour, data))
            case SendDatagram(neighbour, data):
                self._send(neighbour, data)
            case ApplyRules():
                self._unconfirmed += 1
                self.counts["rule_changes"] += len(action.rules)
                self._actions.append(action)
            case SendReport():
                self._reports += 1
                self.counts["controller_messages"] += 1
                self._actions.append(action)
            case _:
                self._actions.append(action)

    def _answered(self, now: float) -> None:
        self._unconfirmed -= 1
        self._settled_at = now + self._timing.settle_ms

    def _probe(self, now: float) -> None:
        if self._silent and now >= self._probe_at:
            self._probe_at = now + PROBE_MS
            for neighbour in sorted(self._silent):
                self._send(neighbour, _PROBE)

    def _send(self, neighbour: str, payload: bytes) -> None:
        assert self._seals
        self._actions.append(SendDatagram(neighbour, self._seals.seal(neighbour, payload)))

    def _report_state(self) -> None:
        if self._rules is not None:
            state = State(
                self._epoch,
                self._reached,
                self._rules,
                self._links,
                self._features,
                needs_matches=self._hosts is not None,
                hosts=tuple(self._hosts or ()),
                linger_ms=self._timing.linger_ms,
                sends_hellos=self._monitor is not None,
                neighbours=tuple(self._keys),
                policy_entries=self._policy_entries,
            )
            self._report(state)

    def _report(self, report: object) -> None:
        self._actions.append(SendReport(encode(report)))
