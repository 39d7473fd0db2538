"""The critical path as far as a trace alone shows it.

A rule change can have waited for three things: the controller's first message, an earlier change
to the same flow, or another flow leaving a link that was too full for this one. Whichever could
have reached the switch last, and still in time, is taken to be the cause.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import pairwise, product, takewhile
from math import inf
from typing import NamedTuple

from ezsegway.auditor import LoadChange
from ezsegway.report.causes.steps import SAME_MS, Delay, Step, capacity_wait
from global_ctl.drivers.run import CONTROLLER
from global_ctl.model import Arc, Scenario
from protocol.rules import RuleChange

_EARLY_MS = 0.5
"""By how much a real switch's clock may put an effect before its cause could have reached it."""
_LOOK_BACK = 200
"""How many of a flow's earlier changes are tried as causes."""


class _Change(NamedTuple):
    t_ms: float
    switch: str
    flow: str


class _Candidate(NamedTuple):
    heard_ms: float
    change: int
    """The index of the one that it starts from; -1 for the controller."""
    link: Arc | None = None
    """The link that the change made room on."""
    freed_ms: float = 0.0


def from_trace(
    scenario: Scenario,
    trace: Sequence[RuleChange],
    loads: Sequence[LoadChange],
    update_ms: float | None,
) -> list[Step]:
    """The steps from time 0 to `update_ms` or, without that, to the last rule change."""
    return list(_Inference(scenario, trace, loads).back_from(update_ms))[::-1]


class _Inference:
    def __init__(
        self, scenario: Scenario, trace: Sequence[RuleChange], loads: Sequence[LoadChange]
    ) -> None:
        self._network = scenario.network
        self._shortest = cache(scenario.network.delays_from)
        self._flows = {flow.id: flow for flow in scenario.flows}
        timed = (_Change(t, switch, rule.flow) for t, switch, rule in trace if t is not None)
        self._changes = sorted(timed, key=lambda change: change.t_ms)
        self._by_flow: dict[str, list[int]] = defaultdict(list)
        self._at: dict[tuple[float, str], list[int]] = defaultdict(list)
        for index, change in enumerate(self._changes):
            self._at[change.t_ms, change.flow].append(index)
            self._by_flow[change.flow].append(index)
        self._loads: dict[Arc, list[LoadChange]] = defaultdict(list)
        self._gains: dict[tuple[float | None, str], list[LoadChange]] = defaultdict(list)
        for load in loads:
            self._loads[load.arc].append(load)
            if load.bps > 0:
                self._gains[load.t_ms, load.flow].append(load)

    def back_from(self, update_ms: float | None) -> Iterator[Step]:
        changes, remoteness = self._changes, self._network.control_delay
        if not changes:
            return
        index = len(changes) - 1
        if update_ms is not None:
            index = max(
                range(index + 1), key=lambda i: changes[i].t_ms + remoteness[changes[i].switch]
            )
            t_ms, switch, _ = changes[index]
            sent_ms = max(t_ms, update_ms - remoteness[switch])
            text = f"{switch} reports to the controller that it has done as asked."
            yield Step(Delay.REPORT, sent_ms, max(sent_ms, update_ms), text, (switch, CONTROLLER))
            yield from _gap(t_ms, sent_ms, switch, "reports")
        while index >= 0:
            t_ms, switch, flow = changes[index]
            timely = [x for x in self._candidates(index) if x.heard_ms <= t_ms + _EARLY_MS]
            heard_ms, index, link, freed_ms = max(
                timely,
                key=lambda x: (round(x.heard_ms, 6), x.link is None, -x.change),
                default=_Candidate(t_ms, -1),
            )
            heard_ms = min(heard_ms, t_ms)
            yield from _gap(heard_ms, t_ms, switch, f"changes its rule for flow {flow}", flow)
            if index < 0:
                text = f"The controller's first message travels to {switch}."
                yield Step(Delay.COMMAND, 0.0, heard_ms, text, (CONTROLLER, switch))
                return
            since, origin, other = changes[index]
            if link:
                freed_ms = min(freed_ms, heard_ms)
                yield from _signal_step(freed_ms, heard_ms, link[0], switch, "the room for", flow)
                yield capacity_wait(freed_ms, link, flow, other)
                heard_ms, switch = freed_ms, link[0]
            yield from _signal_step(since, heard_ms, origin, switch, "a change to", other)

    def _candidates(self, index: int) -> Iterator[_Candidate]:
        t_ms, switch, flow = self._changes[index]
        yield _Candidate(self._network.control_delay[switch], -1)
        for earlier in [i for i in self._by_flow[flow] if i < index][-_LOOK_BACK:]:
            since, origin, _ = self._changes[earlier]
            for delay in self._delays(flow, origin, switch):
                yield _Candidate(since + delay, earlier)
        for gain in self._gains.get((t_ms, flow), ()):
            yield from self._made_room(gain, index)

    def _made_room(self, gain: LoadChange, index: int) -> Iterator[_Candidate]:
        """Flows that left the link when `gain` did not yet fit. A trace hides what was reserved,
        so a flow whose leaving accounts for the time exactly counts even if there seemed room."""
        t_ms, switch, flow = self._changes[index]
        load, limit, tail = 0.0, float(self._network.capacity[gain.arc]), gain.arc[0]
        for each in takewhile(lambda x: x is not gain, self._loads[gain.arc]):
            full = load + gain.bps > limit + 1
            load += each.bps
            if each.t_ms is None:
                limit = max(limit, load)
            elif each.bps < 0 and each.flow != flow:
                for earlier in self._at[each.t_ms, each.flow]:
                    there = self._delays(each.flow, self._changes[earlier].switch, tail)
                    for freed_ms, back in product(there, self._delays(flow, tail, switch)):
                        heard_ms = each.t_ms + freed_ms + back
                        if earlier < index and (full or abs(heard_ms - t_ms) < SAME_MS):
                            yield _Candidate(heard_ms, earlier, gain.arc, each.t_ms + freed_ms)

    def _delays(self, flow: str, a: str, b: str) -> list[float]:
        """Between two switches, along each of the flow's paths that has both. If none has, as on
        a detour, by the shortest path."""
        delays = [0.0] if a == b else []
        for path, *_ in self._flows[flow].old + self._flows[flow].new:
            if a != b and a in path and b in path:
                i, j = sorted((path.index(a), path.index(b)))
                delays.append(sum(self._network.delay[arc] for arc in pairwise(path[i : j + 1])))
        return delays or [self._shortest(a).get(b, inf)]


def _signal_step(
    start_ms: float, end_ms: float, origin: str, switch: str, news: str, flow: str
) -> Iterator[Step]:
    if origin != switch:
        text = f"News of {news} flow {flow} travels from {origin} to {switch}."
        yield Step(Delay.SIGNAL, start_ms, end_ms, text, (origin, switch), flow)


def _gap(
    start_ms: float, end_ms: float, switch: str, deed: str, flow: str | None = None
) -> Iterator[Step]:
    if end_ms - start_ms > SAME_MS:
        text = f"Time passes before {switch} {deed}; the trace does not say why."
        yield Step(Delay.UNEXPLAINED, start_ms, end_ms, text, (switch,), flow)
