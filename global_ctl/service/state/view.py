"""The controller's view of the switches, kept equal to what they hold.

Whatever puts the view in doubt has one remedy, a reconciliation: halt every agent, read every
switch, let the packets in flight arrive, work out the routes, and hand each agent its table again.
To the update that it interrupts, a halted agent is only a slow one, so halting is always safe.
"""

import secrets
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from enum import StrEnum
from functools import cache

from global_ctl.model import Flow, Network, Node
from global_ctl.plan import Plan
from global_ctl.planning.tags.retagging import touched_rules
from global_ctl.service.planning import NetworkState
from global_ctl.service.state.configuration import Configuration
from global_ctl.service.state.edges import Edges
from global_ctl.service.state.hosts import undelivered
from global_ctl.service.state.peers import MISSED_PINGS, Peers
from global_ctl.service.state.policy import PolicyInForce, PolicyRecord
from global_ctl.service.state.recovery import by_flow, drain_ms, recover, tables_of
from global_ctl.service.state.relays import MakeProxy, Relays
from global_ctl.service.state.retired import Retired
from global_ctl.service.storage.store import Store
from protocol.codec import OtherVersion, WireError, decode, encode
from protocol.control import VERSION_1_PING, Halt, Links, Ping, Pong, Rates, Relay, Resume, State
from protocol.logs import log
from protocol.messages import Command, Done, Failed, Hello, SetPolicy
from protocol.rules import WHOLE, Rule, RuleKey

PING_MS = 1000.0
_RESTORE_TRIES = 3
_LAST_CALL_MS = 200.0
_COLLECTION_MS = 1000.0
"""Allowed for an agent to delete a rule whose time has come."""


class Phase(StrEnum):
    READING = "reading"
    RESTORING = "restoring"
    IN_SYNC = "in sync"


class View:
    def __init__(self, network: Network, store: Store, proxy: MakeProxy, hurried: bool) -> None:
        """If `hurried`, a silent agent counts as absent much sooner when all its links are down."""
        self.network = network
        self.peers = Peers(network)
        flows, self.unsure = store.configuration()
        """The switches whose rules may differ from the flows' `old` routes."""
        self.flows = Configuration(flows)
        self.policy = store.policy()
        self.dead: frozenset[str] = frozenset()
        """The switches that the operator vouches are dead."""
        self.claimed: Sequence[Flow] | None = None
        """The flows of a forced target. A new store takes over such rules of theirs as it finds."""
        self.obstacle: str | None = None
        """What keeps the reconciliation from its end."""
        self.withdrawn: tuple[str, ...] = ()
        """The broken flows that reconciliations have withdrawn since the last update began."""
        self.reconciliations = self.garbage = 0
        self.link_reports = 0
        """Grows whenever an agent says something new of its links."""
        self._retired = Retired()
        self._unwanted: frozenset[str] = frozenset()
        """The flows whose retired rules the next reconciliation deletes at once."""
        self._edges = self._edges_wanted = Edges()
        """What the switches were last given, and what the next update needs beyond the flows."""
        self._now = 0.0
        self._hurried = hurried
        self._store = store
        self._make_proxy = proxy
        self._ping_at = self._not_before = 0.0
        self._drained_at: float | None = None
        self._failed_restores = 0
        self._blank = store.is_new and not self.flows
        """Nothing has been written from this store, so any rule out there is from a lost one."""
        self._out: list[tuple[str, bytes]] = []
        self._reports: list[tuple[str, Done | Failed]] = []
        self._start_reconciling("the controller started")

    @property
    def deadline(self) -> float:
        times = (self._ping_at, self._relays.deadline, self._drained_at, *self._last_call.values())
        return min(time for time in times if time is not None)

    @property
    def unsettled(self) -> str | None:
        """Why the view is in doubt, if it is."""
        return (
            None if self.phase is Phase.IN_SYNC else self.obstacle or f"reconciling: {self.cause}"
        )

    def state(self, near: Sequence[Flow] | None = None) -> NetworkState:
        """With all the flows, or with only those that bear on an update of these."""
        peers, background = self.peers, None
        flows = tuple(self.flows) if near is None else self.flows.near(near)
        features = {name: peer.features for name, peer in peers.items() if peer.features}
        if near is not None:
            rest = self.flows.usage.without(flows)
            features = {name: rest.room(name, each) for name, each in features.items()}
            background = rest.load
        return NetworkState(
            self.network,
            flows,
            features,
            frozenset(name for name, peer in peers.items() if peer.needs_matches),
            peers.down,
            peers.silent,
            peers.absent,
            peers.unproven,
            peers.miswired,
            self._retired.current(self._now) if peers.linger_ms else None,
            self._edges if any(peer.needs_matches for peer in peers.values()) else None,
            background,
            self.policy,
            frozenset(name for name, peer in peers.items() if peer.holds_policy),
        )

    @property
    def warnings(self) -> list[str]:
        """What loses packets, or blocks updates, until the operator corrects it."""
        wiring = {text.removeprefix("is miswired: ") for text in self.peers.miswired.values()}
        versions = [peer.other_version for peer in self.peers.values() if peer.other_version]
        wiring.update(
            f"the file of the agent of {a} lacks its link to {b}"
            for a, b in self.peers.unconfigured
        )
        failed = self.peers.down | self.peers.silent
        policy = self.policy.warnings(failed, updating=bool(self.unsure)) if self.policy else []
        return [*versions, *sorted(wiring), *undelivered(self.flows, self.peers), *policy]

    def retiring(self, plan: Plan) -> None:
        """Take note of an update that is about to be sent."""
        if self.peers.linger_ms:
            self._retired.add(plan.scenario.flows, touched_rules(plan))

    def retired(self) -> None:
        """The agents have retired all that they were going to."""
        self._retired.start_clock(self._now + self.peers.linger_ms + _COLLECTION_MS)

    def provide(self, edges: Edges, cause: str) -> None:
        self._edges_wanted = edges
        self.reconcile(cause)

    def delete_retired(self, flows: frozenset[str], cause: str) -> None:
        self._unwanted |= flows
        self.reconcile(cause)

    def expect(
        self, flows: Iterable[Flow], unsure: frozenset[str], among: Collection[str] | None
    ) -> None:
        """Take what the store has just been told, as an update begins or ends."""
        self.flows.replace(flows, among)
        self.unsure, self._blank = unsure, False
        self._edges_wanted = Edges()

    def set_policy(self, number: int, record: PolicyRecord | None) -> None:
        self._store.set_policy(number, record)
        tables = self.policy.tables if self.policy else {}
        self.policy = PolicyInForce(record, tables) if record else None

    def confirm_entries(self, step: Mapping[str, SetPolicy]) -> None:
        if step and self.policy:
            self._store.confirm_entries(step)
            self.policy = self.policy.after(step)

    def reconcile(self, cause: str, switch: str | None = None) -> None:
        """Reconcile with the switches. If that is under way, ask again of just `switch`."""
        if self.phase is not Phase.READING:
            self._start_reconciling(cause)
        elif switch:
            self._states.pop(switch, None)
            self._drained_at = None
            self._out.append((switch, self._halt(switch)))

    def send(self, switch: str, command: Command | Resume, now: float) -> None:
        if proxy := self._relays.proxies.get(switch):
            proxy.on_command(encode(command), now)
        else:
            self.peers[switch].commands += 1
            self._out.append((switch, encode(command)))

    def on_message(self, switch: str, data: bytes, now: float) -> None:
        """Take a message from an agent. An empty one says that it has connected."""
        peer = self.peers[switch]
        returned, peer.missed = peer.absent, 0
        if switch in self._last_call:
            self._last_call[switch] = None
        try:
            message = decode(data) if data else Hello()
        except OtherVersion as error:
            self._on_other_version(switch, error)
            return
        except WireError:
            message = None
        peer.understood, peer.other_version = bool(data), None
        if isinstance(message, Hello) and message.cause:
            self.reconcile(f"{switch}: {message.cause}", switch)
        elif returned or isinstance(message, Hello):
            self.reconcile(
                f"the agent of {switch} " + ("is back" if returned else "connected"), switch
            )
        match message:
            case State(self.epoch) if self.phase is Phase.READING:
                self._states[switch], self._drained_at = message, None
                peer.learn(message)
                self._on_links(switch, message.links)
            case Links():
                self._on_links(switch, message)
            case Rates():
                peer.rates = message
            case Pong(self.epoch):
                self._on_pong(switch, message)
            case Relay(self.epoch, receiver, payload):
                self._relays.hold(switch, receiver, payload, now)
            case Done() | Failed() if self.phase is not Phase.READING:
                peer.reports += 1
                self._on_report(switch, message, now)
            case None:
                self.garbage += 1

    def poll(self, now: float) -> None:
        self._now = now
        if now >= self._ping_at:
            self._ping_at = now + PING_MS
            self._ping()
        if self.phase is Phase.READING:
            self._conclude(now)
        relayed, reports = self._relays.poll(now)
        self._out += relayed
        for switch, data in reports:
            if isinstance(report := decode(data), Done | Failed):
                self._on_report(switch, report, now)

    def take_messages(self) -> list[tuple[str, bytes]]:
        out, self._out = self._out, []
        return out

    def take_reports(self) -> list[tuple[str, Done | Failed]]:
        """The reports on updates since the last call or the last reconciliation."""
        reports, self._reports = self._reports, []
        return reports

    def _start_reconciling(self, cause: str) -> None:
        self.phase, self.cause = Phase.READING, cause
        self.epoch = self._store.next_number()
        self.reconciliations += 1
        log("reconciling", epoch=self.epoch, cause=cause)
        self._states: dict[str, State] = {}
        self._owing: set[str] = set()
        self._last_call: dict[str, float | None] = {}
        """When each agent whose links are all down must have answered; None once it has."""
        self._needs_drain = True
        self._drained_at = None
        self._relays = Relays(self.network, self.epoch, {})
        self._reports.clear()
        self._halt = _halts(self.epoch, self._known.values())
        for switch, peer in self.peers.items():
            peer.commands = peer.reports = 0
            self._out.append((switch, self._halt(switch)))

    @property
    def _known(self) -> dict[str, Flow]:
        """The flows that may have rules."""
        return self._retired.flows() | {flow.id: flow for flow in self.flows}

    def _ping(self) -> None:
        for switch, peer in self.peers.items():
            present, peer.missed = not peer.absent, peer.missed + 1
            if present and peer.absent:
                log("agent absent", warn=True, switch=switch)
                self.reconcile(f"the agent of {switch} does not answer")
            self._out.append((switch, encode(Ping(self.epoch, peer.commands))))
            if not peer.understood:
                self._out.append((switch, VERSION_1_PING))

    def _on_other_version(self, switch: str, error: OtherVersion) -> None:
        peer, text = self.peers[switch], f"the agent of {switch} speaks {error}; upgrade the older"
        if not peer.other_version:
            log("agent of another release", warn=True, reason=text)
            peer.other_version = text
            self.reconcile(text, switch)

    def _on_links(self, switch: str, links: Links) -> None:
        peers = self.peers
        if links == peers[switch].links and not peers.is_awaited(switch):
            return
        self.link_reports += 1
        down, silent = peers.down, peers.silent
        for other in sorted(peers.take_links(switch, links)):
            self._out.append((other, encode(Ping(self.epoch, peers[other].commands))))
        if (down, silent) != (peers.down, peers.silent):
            log("links changed", warn=True, switch=switch, **asdict(links))
            faults = dict.fromkeys(peers.silent - silent, "carries no messages between its agents")
            faults |= {arc: peers.miswired.get(arc, "is down") for arc in peers.down - down}
            causes = (f"link {a}-{b} {faults[a, b]}" for a, b in sorted(faults) if a == switch)
            at_rest = self.phase is Phase.IN_SYNC and not self.unsure
            self.reconcile(next(causes, f"a link of {switch} is back"))
            if at_rest:
                # No update was cut short, so no packet is on its way to a rule that will now go.
                self._needs_drain = False

    def _on_pong(self, switch: str, pong: Pong) -> None:
        peer = self.peers[switch]
        peer.counts = pong.counts
        self._on_links(switch, pong.links)
        if pong.epoch != self.epoch:
            return
        unheard = self.phase is Phase.READING and switch not in self._states
        if unheard or not pong.in_step or pong.reports != peer.reports:
            self.reconcile(f"messages to or from {switch} were lost", switch)

    def _on_report(self, switch: str, report: Done | Failed, now: float) -> None:
        if self.phase is Phase.IN_SYNC:
            self._reports.append((switch, report))
        elif self.phase is Phase.RESTORING and isinstance(report, Failed):
            self._failed_restores += 1
            self._not_before = now + PING_MS
            self._start_reconciling(f"{switch}: {report.reason}")
        elif self.phase is Phase.RESTORING:
            self._owing.discard(switch)
            self._check_restored()

    def _check_restored(self) -> None:
        if not self._owing:
            self.phase, self._failed_restores = Phase.IN_SYNC, 0
            log("reconciled", epoch=self.epoch, flows=len(self.flows), absent=[*self.peers.absent])

    def _conclude(self, now: float) -> None:
        if self._hurried:
            self._call_isolated(now)
        self.obstacle = self._find_obstacle()
        if self.obstacle:
            self._drained_at = None
            return
        if self._drained_at is None and not self._needs_drain:
            self._drained_at = now
        elif self._drained_at is None:
            rules = by_flow({switch: state.rules for switch, state in self._states.items()})
            arcs = ([(s, x.to) for (s, _), hops in r.items() for x in hops] for r in rules.values())
            self._drained_at = max(self._not_before, now + drain_ms(self.network, arcs))
        if now >= self._drained_at:
            self._drained_at = None
            self._restore()

    def _call_isolated(self, now: float) -> None:
        """Waiting out the pings of a dead switch would hold up the repair of its flows."""
        for switch, peer in self.peers.items():
            if switch in self._states or peer.absent:
                self._last_call.pop(switch, None)
            elif switch not in self._last_call:
                witnesses = [x for x in self.network.neighbours[switch] if x in self._states]
                if witnesses and all(switch in self.peers[x].links.down for x in witnesses):
                    round_trip = 2 * self.network.control_delay[switch]
                    self._last_call[switch] = now + round_trip + _LAST_CALL_MS
                    self._out.append((switch, encode(Ping(self.epoch, peer.commands))))
            elif (due := self._last_call[switch]) is not None and now >= due:
                log("agent absent", warn=True, switch=switch)
                peer.missed, self._last_call[switch] = MISSED_PINGS + 1, None

    def _find_obstacle(self) -> str | None:
        unheard = [switch for switch in self.peers if switch not in self._states]
        if other_version := next(
            filter(None, (self.peers[s].other_version for s in unheard)), None
        ):
            return other_version
        absent = self.peers.absent
        if awaited := [switch for switch in unheard if switch not in absent]:
            return "no word yet from the agent of " + ", ".join(awaited)
        if needed := sorted(self.unsure.intersection(unheard) - self.peers.cut_off - self.dead):
            return f"no answer from the agent of {', '.join(needed)}, whose rules are in doubt"
        holders = [s for s, state in self._states.items() if state.rules or state.policy_entries]
        if holders and self._blank:
            if self.claimed is None:
                return f"{holders[0]} holds rules of which this store knows nothing; force a target"
            self._blank = False
            self.flows.replace(replace(flow, old=()) for flow in self.claimed if flow.new)
            self._start_reconciling("taking over the switches' rules")
            return self.cause
        return None

    def _restore(self) -> None:
        known, absent = tables_of(self.flows), self.peers.absent
        held = {s: known.rules(s) for s in absent - self.unsure}
        held |= {switch: state.rules for switch, state in self._states.items()}
        grains = [s.features.weight_steps for s in self._states.values()]
        steps = min((grain for grain in grains if grain > 1), default=WHOLE)
        restore = self._failed_restores < _RESTORE_TRIES
        found = recover(self.network, tuple(self.flows), held, steps, restore)
        if found.restored or found.withdrawn:
            log("broken flows", warn=True, restored=found.restored, withdrawn=found.withdrawn)
        self._store.next_number(max((s.reached for s in self._states.values()), default=0))
        self._store.set_configuration(found.flows)
        unwanted, self._unwanted = self._unwanted.union(found.withdrawn), frozenset()
        self._retired.forget(unwanted)
        may_linger = {name: flow for name, flow in self._known.items() if name not in unwanted}
        self.flows.replace(found.flows)
        self.unsure = frozenset()
        self.withdrawn += found.withdrawn
        self._hand_out(found.flows, absent, may_linger)

    def _hand_out(
        self, flows: Sequence[Flow], absent: frozenset[str], may_linger: Mapping[str, Flow]
    ) -> None:
        tables, neighbours = tables_of(flows), self.network.neighbours
        lingering: dict[str, dict[Node, None]] = defaultdict(dict)
        matched = {flow.id: flow for flow in flows if flow.match}
        # Packets of a flow that was withdrawn may still be on their way to its last switch.
        late = Edges(deliveries=Edges.of(may_linger.values()).deliveries)
        edges = late | Edges.of(flows) | self._edges_wanted
        if self.policy:
            edges |= self.policy.record.edges(self.peers)
        self._edges = edges
        failed, nonce = self.peers.down | self.peers.silent, secrets.token_bytes(16)
        proxies = {s: self._make_proxy(s, neighbours[s], tables.rules(s)) for s in sorted(absent)}
        self._relays = Relays(self.network, self.epoch, proxies)
        self.phase, self._owing = Phase.RESTORING, self.peers.keys() - absent
        for switch in [switch for switch in self.peers if switch not in absent]:
            rules = tables.rules(switch)
            have, want = _hops(self._states[switch].rules), _hops(rules)
            leftovers = [key for key in have if key not in want]
            retired = _lingering(
                switch, leftovers, may_linger if self.peers[switch].linger_ms else {}
            )
            for flow, tag in retired:
                lingering[flow][switch, tag] = None
                del have[flow, tag]
            writes = tuple(key for key in have | want if have.get(key) != want.get(key))
            known = {flow: matched[flow].match_at(switch) for flow, _ in want if flow in matched}
            relayed = tuple(n for n in neighbours[switch] if n in absent or (switch, n) in failed)
            resume = Resume(
                self.epoch,
                nonce,
                rules,
                writes,
                known,
                relayed,
                retired,
                edges.levels(switch),
                edges.deliveries_at(switch),
                self.policy.entries(switch) if self.policy else (),
            )
            self.send(switch, resume, 0)
        self._retired.add(may_linger.values(), lingering)
        self.retired()
        self._states.clear()
        self._check_restored()


def _halts(epoch: int, flows: Iterable[Flow]) -> Callable[[str], bytes]:
    """The Halt for each switch. It is the same for all but those where a flow names a port."""
    matched = [flow for flow in flows if flow.match]
    special = {flow.ends[0] for flow in matched if flow.match_at("") != flow.match}

    @cache
    def halt(switch: str) -> bytes:
        return encode(Halt(epoch, {flow.id: flow.match_at(switch) for flow in matched}))

    return lambda switch: halt(switch if switch in special else "")


def _lingering(
    switch: str, leftovers: Iterable[RuleKey], flows: Mapping[str, Flow]
) -> tuple[RuleKey, ...]:
    """A rule on a flow's first switch would let packets in, and so cannot stay."""
    return tuple(
        (name, tag)
        for name, tag in leftovers
        if (flow := flows.get(name)) and flow.ends[0] != switch
    )


def _hops(rules: Iterable[Rule]) -> dict[tuple[str, int], set[tuple[str, int]]]:
    return {(flow, tag): {(hop.to, hop.tag) for hop in hops} for flow, tag, hops in rules}
