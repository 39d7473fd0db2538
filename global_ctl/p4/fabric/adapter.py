"""One P4 switch, made to look to the controller like a switch with an agent.

It does no I/O and reads no clock. It stores nothing either: the switch's entries say which flow
and tag each rule is for, its registers hold the rest, and each Halt reads both.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from global_ctl.errors import Refusal
from global_ctl.model import Network
from global_ctl.p4 import entries, wire
from global_ctl.p4.entries import Entry, Operation, ReadTables, Write
from global_ctl.p4.fabric.links import ROUND_MS, LinkProbes
from global_ctl.p4.fabric.requests import Procedure, Requests
from global_ctl.p4.layout import Layout
from global_ctl.p4.tasks import Task
from global_ctl.p4.wire import Fault, Kind, MessageHeader, RuleHeader, StatusHeader
from protocol.control import Halt, Links, Ping, Pong, Resume, State
from protocol.messages import Done, Failed, Hello, RuleCommand
from protocol.rules import Features, Match, RuleKey
from protocol.timers import earliest

FEATURES = Features(max_tag=wire.MAX_TAG, first_vlan=wire.FIRST_VLAN, runs_p4=True)
_PROBE = 1
"""The index of a STATUS that only asks whether the switch is there."""
_SILENCE_MS = 2000.0
_REPORTS = Kind.STATUS, Kind.RESEND, Kind.REJECTED
_FAULTS = {
    Fault.STALE: "stale: this switch has reached update {update}",
    Fault.BUSY: "still busy with update {update}",
    Fault.OUT_OF_RANGE: "a task is beyond the program's limits",
    Fault.OTHER_RULE: "flow {flow}: the rule here is not the one that the update was planned for",
    Fault.UNDERFLOW: "flow {flow}: the update takes more from a hop than it has",
}


class Adapter:
    def __init__(
        self,
        name: str,
        network: Network,
        ports: Mapping[str, int],
        hosts: Sequence[tuple[int, Match]],
        *,
        hellos: bool,
    ) -> None:
        """`hosts` has each host's port and match."""
        self.name, self.hosts = name, hosts
        self.layout = Layout(name, ports)
        self.operations: list[Operation] = []
        self.reports: list[object] = []
        """This and `operations` are for whoever drives it to empty, after each `poll`."""
        self.relayed: tuple[str, ...] = ()
        self.resumed = False
        """The layout is the switch's, and stages may be sent."""
        self.owed: tuple[int, int] | None = None
        """The update and stage for which the controller awaits Done."""
        self.progress_at = 0.0
        """When the switch last got further with a stage."""
        self._probes = (
            LinkProbes(ports, network.neighbours[name], network.switches) if hellos else None
        )
        self._standing = entries.standing_entries(name, ports.values(), hosts)
        self._entries: dict[RuleKey, Entry] = {}
        self._written: set[Entry] = set()
        self._registers: list[RuleHeader] = []
        self._levels: Mapping[str, int] = {}
        self._requests: Requests | None = None
        self._state: State | None = None
        self._connected = self._answered = False
        self._epoch = -1
        self._commands = self._outcomes = self._switch_epoch = self._progress = self._changes = 0
        self._heard_at = self._round_at = 0.0
        self._tasks: Sequence[Task] = ()
        self._frames: Sequence[bytes] = ()
        self._told = self._links

    @property
    def deadline(self) -> float | None:
        next_round = self._round_at if self._probes and self._connected else None
        return earliest(next_round, self._requests.deadline if self._requests else None)

    def on_connected(self, now: float) -> None:
        self._stop(-1)
        self.operations.clear()
        self._connected, self._heard_at = True, now
        self.reports.append(Hello())

    def on_disconnected(self, cause: str) -> None:
        self.fail(cause)
        self._stop(-1)
        self._connected = False

    def on_tables(self, found: Iterable[Entry]) -> None:
        self._written = set(found)

    def on_command(self, command: object, now: float) -> None:
        """A stage's command is only counted here. It is carried out by `start`."""
        match command:
            case _ if not self._connected:
                pass
            case Ping(epoch, commands) if now - self._heard_at < _SILENCE_MS:
                in_step = (epoch, commands) == (self._epoch, self._commands)
                counts = {"rule_changes": self._changes}
                self.reports.append(Pong(epoch, in_step, self._outcomes, self._links, counts))
                if self.resumed and not self.owed:
                    self.layout.collect()
                    self._write_tables({})
            case Halt(epoch) if epoch != self._epoch or self._commands:
                self._stop(epoch)
                self._requests = Requests(self._read(command))
            case Halt() if self._state:
                self._report_state(self._state)
            case Resume(self._epoch) if self._state:
                self._state, self._commands, self.owed = None, 1, (self._epoch, 0)
                self._requests = Requests(self._restore(command))
            case _ if isinstance(command, RuleCommand):
                self._commands += 1

    def start(self, command: RuleCommand, tasks: Sequence[Task], frames: Sequence[bytes]) -> None:
        """Send the switch its part of a stage, which is booked in the layout."""
        self.owed, self._progress = (command.update, command.stage), 0
        self._tasks, self._frames = tasks, frames
        keys = (task.rule for task in tasks if task.rule)
        self._write_tables(self._entries_for(keys, command.matches))
        self.operations += frames

    def fail(self, reason: str) -> None:
        if self.owed:
            self.resumed = False
            self._end(Failed(*self.owed, reason))

    def on_frame(self, message: MessageHeader, frame: bytes, now: float) -> None:
        self._heard_at, self._answered = now, True
        if self._requests:
            self._requests.on_answer(message, frame, now)
        if message.kind == Kind.ECHO and self._probes:
            self._probes.on_echo(message.index, message.epoch)
        elif message.kind in _REPORTS and (status := wire.body_of(frame, StatusHeader)):
            self._on_status(message, status, now)

    def poll(self, now: float) -> None:
        if self._requests:
            # In two steps, since the procedure adds operations of its own.
            frames = self._requests.poll(now)
            self.operations += frames
        if self._probes and self._connected and now >= self._round_at:
            self._round_at = now + ROUND_MS
            # A switch that does not answer says nothing about its links.
            if self._answered:
                self.operations += self._probes.next_round()
            self._answered = False
            self.operations.append(wire.frame(Kind.STATUS, 0, _PROBE))
        if (links := self._links) != self._told:
            self._told = links
            self.reports.append(links)

    @property
    def _links(self) -> Links:
        return self._probes.links if self._probes else Links()

    def _stop(self, epoch: int) -> None:
        self._epoch, self._commands, self._outcomes = epoch, 0, 0
        self._requests = self._state = self.owed = None
        self.resumed = False

    def _end(self, outcome: Done | Failed) -> None:
        self.owed = None
        self._outcomes += 1
        self.reports.append(outcome)

    def _on_status(self, message: MessageHeader, status: StatusHeader, now: float) -> None:
        self._changes = status.changes
        if not (self.resumed and self.owed):
            return
        epoch = wire.epoch_of(*self.owed)
        if message.kind == Kind.REJECTED and message.epoch == epoch:
            rule = self._tasks[message.index].rule
            names = {"update": wire.stage_of(status.epoch)[0], "flow": rule and rule[0]}
            self.fail(_FAULTS[Fault(status.fault)].format_map(names))
        elif status.epoch > epoch:
            self.fail(_FAULTS[Fault.STALE].format(update=wire.stage_of(status.epoch)[0]))
        elif status.epoch == epoch and status.finished == status.tasks:
            self.progress_at = now
            self._end(Done(*self.owed))
        else:
            installed = status.installed if status.epoch == epoch else 0
            if installed and installed + status.finished > self._progress:
                self._progress, self.progress_at = installed + status.finished, now
            # Only a Resend is sure to have followed the tasks.
            if (message.kind, message.epoch) == (Kind.RESEND, epoch):
                self.operations += self._frames[installed:]

    def _read(self, halt: Halt) -> Procedure:
        self.operations.append(ReadTables())
        epoch = wire.epoch_of(halt.epoch, 0)
        while True:
            (answer,) = yield [wire.frame(Kind.HALT, epoch)]
            status = wire.body_of(answer, StatusHeader)
            assert status
            if (status.epoch, status.tasks) == (epoch, 0):
                break
            # The switch has had updates from a store that this controller does not know.
            epoch = status.epoch + 1
        self._switch_epoch = epoch
        found = {x: entries.rule_of(x) for x in self._written if x.table == entries.RULES}
        used = max([status.rules, *(index + 1 for _, _, index in found.values())])
        answers = yield [wire.frame(Kind.READ_RULE, epoch, i, RuleHeader()) for i in range(used)]
        self._registers = [rule for x in answers if (rule := wire.body_of(x, RuleHeader))]
        names = {entries.flow_id(flow, match): flow for flow, match in halt.matches.items()}
        self.layout, self._entries, rules = Layout(self.name, self.layout.ports), {}, {}
        for entry, (flow, tag, index) in found.items():
            key = names.get(flow, f"unknown-{flow:016x}"), tag
            if self._registers[index].weights:
                self._entries[key] = entry
                self.layout.adopt(key, self._registers[index])
                rules[key] = self.layout.rule(key, self._registers[index])
        self._write_tables({})
        self._state = State(
            halt.epoch,
            wire.stage_of(epoch)[0],
            tuple(rules.values()),
            self._links,
            FEATURES,
            needs_matches=True,
            hosts=tuple(match for _, match in self.hosts),
            sends_hellos=self._probes is not None,
        )
        self._report_state(self._state)

    def _report_state(self, state: State) -> None:
        self.reports.append(replace(state, links=self._links))

    def _restore(self, resume: Resume) -> Procedure:
        """An index is written only while no entry of another rule leads to it."""
        self._levels, self.relayed = resume.levels, resume.relayed
        keys = dict.fromkeys((rule.flow, rule.tag) for rule in resume.rules)
        self.layout.keep(keys)
        self._write_tables({})
        try:
            loaded = self.layout.load(resume.rules)
        except Refusal as refusal:
            self.fail(str(refusal))
            return
        held = {x.rule: x for x in self._registers if x.weights}
        wanted = {index: RuleHeader(index) for index in held} | {x.rule: x for x in loaded}
        changed = [x for index, x in wanted.items() if x != held.get(index, RuleHeader(index))]
        yield [wire.frame(Kind.LOAD_RULE, self._switch_epoch, x.rule, x) for x in changed]
        self._write_tables(self._entries_for(keys, resume.matches))
        yield [wire.frame(Kind.STATUS, self._switch_epoch)]
        self.resumed = True
        self._end(Done(resume.epoch, 0))

    def _entries_for(
        self, keys: Iterable[RuleKey], matches: Mapping[str, Match]
    ) -> dict[RuleKey, Entry]:
        indices, levels = self.layout.indices, self._levels
        return {
            (flow, tag): entries.rule_entry(
                self.name, flow, tag, matches[flow], indices[flow, tag], levels.get(flow, 0)
            )
            for flow, tag in keys
            if flow in matches
        }

    def _write_tables(self, new: Mapping[RuleKey, Entry]) -> None:
        """Make the tables hold one entry for each rule of the layout. An entry that only changes
        its priority is deleted last, so that no packet finds it missing."""
        indices = self.layout.indices
        self._entries = {key: x for key, x in self._entries.items() if key in indices} | dict(new)
        wanted = self._standing.union(self._entries.values())
        staying = {entries.rule_of(entry) for entry in new.values()}
        old = self._written - wanted
        last = {x for x in old if x.table == entries.RULES and entries.rule_of(x) in staying}
        steps = (False, old - last), (True, wanted - self._written), (False, last)
        self.operations += [Write(insert, tuple(each)) for insert, each in steps if each]
        self._written = wanted
