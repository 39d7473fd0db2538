"""A driver that takes every step itself, as soon as the switches' reports allow.

For each move it installs the new lanes, all switches at once and without waiting for capacity;
flips the head once they have confirmed and the links are granted; hands the freed links on as soon
as the head has confirmed; and clears each old switch when the last packet has passed it.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

from global_ctl.drivers import TimedStage
from global_ctl.model import Arc, Route
from global_ctl.plan import Move, Plan
from global_ctl.planning.capacity import residual_capacity
from global_ctl.tables import Tables
from protocol.messages import Command, Done, Failed, SetRules
from protocol.rules import RuleKey
from protocol.timers import Timers

Callback = Callable[[], None]


class CentralDriver:
    stages: Sequence[TimedStage] = ()
    """No command is known beforehand."""

    def __init__(self, plan: Plan, update: int) -> None:
        self.failure: str | None = None
        self._update = update
        self._network = plan.scenario.network
        self._matches_at = plan.scenario.matches_at
        self._ingress = {flow.id: flow.ends[0] for flow in plan.scenario.flows if flow.changes}
        self._tables = Tables.before(plan.scenario)
        self._residual = residual_capacity(plan.scenario)
        self._moves = moves = list(plan.moves)
        self._now = 0.0
        self._unsent: dict[str, list[tuple[RuleKey, Callback | None]]] = defaultdict(list)
        self._flipping: set[str] = set()
        self._sent: Counter[str] = Counter()
        self._unconfirmed: dict[tuple[str, int], list[Callback]] = {}
        self._timers: Timers[Callback] = Timers()
        self._queues: dict[Arc, deque[tuple[int, int]]] = defaultdict(deque)
        self._missing = [1 + len(move.after) for move in moves]
        """For each move, what its flip still waits for."""
        self._uncleared: Counter[int] = Counter()
        self._once_cleared: dict[int, list[Callback]] = defaultdict(list)
        for rank, move in enumerate(moves):
            for arc, bps in move.net_load().items():
                if bps > 0:
                    self._missing[rank] += 1
                    self._queues[arc].append((bps, rank))
            for earlier in move.after:
                self._once_cleared[earlier].append(partial(self._satisfy, rank))
            if taken_over := [x for x in move.after if _takes_over(move, moves[x])]:
                self._once_cleared[taken_over[-1]].append(partial(self._prepare, rank))
            else:
                self._prepare(rank)
        for arc in self._queues:
            self._grant(arc)

    @property
    def finished(self) -> bool:
        return not (self._unsent or self._unconfirmed or self._timers or any(self._missing))

    @property
    def deadline(self) -> float | None:
        return None if self.failure else self._timers.deadline

    @property
    def waiting_for(self) -> list[str]:
        return list(dict.fromkeys(switch for switch, _ in self._unconfirmed))

    def poll(self, now: float) -> list[tuple[str, Command]]:
        if self.failure:
            return []
        self._now = now
        for then in self._timers.take_due(now):
            then()
        commands: list[tuple[str, Command]] = []
        for switch, changes in self._unsent.items():
            stage = self._sent[switch]
            self._sent[switch] += 1
            self._unconfirmed[switch, stage] = [then for _, then in changes if then]
            rules = {key: self._tables.rule(switch, key) for key, _ in changes}
            retired = [
                k for k, x in rules.items() if not x.hops and self._ingress[x.flow] != switch
            ]
            for key in retired:
                del rules[key]
            command = SetRules.of(
                self._update, stage, tuple(rules.values()), self._matches_at(switch)
            )
            command = replace(command, settle=switch in self._flipping, retired=tuple(retired))
            commands.append((switch, command))
        self._unsent.clear()
        self._flipping.clear()
        return commands

    def on_report(self, switch: str, report: object, now: float) -> None:
        self._now = now
        if isinstance(report, Done) and report.update == self._update:
            for then in self._unconfirmed.pop((switch, report.stage), ()):
                then()
        elif isinstance(report, Failed) and report.update == self._update and not self.finished:
            self.failure = self.failure or f"{switch}: {report.reason}"

    def _write(self, flow: str, hop: Route, sign: int, then: Callback | None = None) -> None:
        self._tables.add(flow, (hop,), sign)
        self._unsent[hop.path[0]].append(((flow, hop.tags[0]), then))

    def _prepare(self, rank: int) -> None:
        move = self._moves[rank]
        for hop in (hop for lane in move.new for hop in _hops(lane)[1:]):
            self._missing[rank] += 1
            self._write(move.flow, hop, 1, partial(self._satisfy, rank))
        self._satisfy(rank)

    def _grant(self, arc: Arc) -> None:
        queue = self._queues.get(arc)
        while queue and queue[0][0] <= self._residual[arc]:
            bps, rank = queue.popleft()
            self._residual[arc] -= bps
            self._satisfy(rank)

    def _satisfy(self, rank: int) -> None:
        self._missing[rank] -= 1
        if not self._missing[rank]:
            move = self._moves[rank]
            flipped: Callback | None = partial(self._flipped, rank)
            for sign, lanes in ((1, move.new), (-1, move.old)):
                for lane in lanes:
                    self._write(move.flow, _hops(lane)[0], sign, flipped)
                    flipped = None
            self._flipping.add(move.head)

    def _flipped(self, rank: int) -> None:
        move, to_controller = self._moves[rank], self._network.control_delay
        for arc, bps in move.net_load().items():
            if bps < 0:
                self._residual[arc] -= bps
                self._grant(arc)
        flipped_at = self._now - to_controller[move.head]
        for passed_ms, switch, hop in self._last_packets(move, rank in self._once_cleared):
            self._uncleared[rank] += 1
            due = flipped_at + passed_ms - to_controller[switch]
            self._timers.add(max(due, self._now), partial(self._clear, rank, hop))

    def _last_packets(self, move: Move, ends: bool) -> Iterable[tuple[float, str, Route | None]]:
        """How long after the flip the last old packet is past each switch, and the hop to clear."""
        delay = self._network.delay
        nodes = [node for lane in move.old for node in lane.inner_nodes]
        # Packets can change lanes at a shared rule, and so take longer than any one lane.
        mixed = sum(delay[arc] for lane in move.old for arc in pairwise(lane.path))
        for lane in move.old:
            along = mixed if len(set(nodes)) < len(nodes) else 0.0
            for arc, hop in zip(pairwise(lane.path), [*_hops(lane)[1:], None], strict=True):
                along += delay[arc]
                if hop or ends:
                    yield along, arc[1], hop

    def _clear(self, rank: int, hop: Route | None) -> None:
        if hop:
            self._write(self._moves[rank].flow, hop, -1)
        self._uncleared[rank] -= 1
        if not self._uncleared[rank]:
            for then in self._once_cleared.pop(rank, ()):
                then()


def _hops(lane: Route) -> list[Route]:
    path, tags, weight, bps = lane
    return [Route(path[i : i + 2], tags[i : i + 2], weight, bps) for i in range(len(path) - 1)]


def _takes_over(move: Move, earlier: Move) -> bool:
    held = {node for lane in earlier.old for node in lane.inner_nodes}
    return any(node in held for lane in move.new for node in lane.inner_nodes)
