"""Rule 3 for a flow with too many paths to take one by one, as a dense ECMP graph has.

Packets are merged wherever they meet, and only the times at which some arrive are kept. Those can
be exponentially many too (hitting a short gap is a subset-sum problem), so past a limit, spans of
time are widened. That can add a fault but never hide one, and the fault then says so.
"""

import heapq
from collections import Counter, defaultdict
from collections.abc import Container, Iterator, Mapping
from itertools import count
from math import inf

from ezsegway.auditor.findings import Fault
from ezsegway.auditor.graphs import components, upstream_first
from ezsegway.auditor.history import Rules
from global_ctl.model import Arc, Flow, Node

_MAX_SPANS = 64
_MAX_VISITS = 16
"""Packets in a loop come back ever later. After this many rounds, they are taken to go on."""

_Spans = list[tuple[float, float]]
_Group = tuple[Node, int, int | None]
"""Packets at one rule: the waypoints behind them, and the number of their path so far while that
is the start of one asked for."""
_Found = tuple[Fault, float, str, str]


class MergedPaths:
    def __init__(self, flow: Flow, rules: Rules, delay: Mapping[Arc, float]) -> None:
        self._flow, self._rules, self._delay = flow, rules, delay
        ends = flow.ends
        self._first, self._last = ends[0], ends[-1]
        self._asked: dict[tuple[int | None, str], int] = {}
        """The number of a path, by that of the path before its last switch, and that switch."""
        for route in flow.old + flow.new:
            path = 0
            for switch in route.path[1:]:
                path = self._asked.setdefault((path, switch), len(self._asked) + 1)
        order, self._loop = upstream_first((self._first, 0), self._ever_onward)
        self._rank = {node: rank for rank, node in enumerate(order)}
        self._widened = False

    def faults(self) -> Iterator[_Found]:
        """Each with its time, its switch and what the packet does."""
        waypoints = self._flow.waypoints
        source: _Group = (self._first, 0), 0, 0
        crossings: dict[frozenset[str], dict[_Group, _Spans]] = {}
        for group, spans in self._spread({source: [(-inf, inf)]}).items():
            (switch, tag), passed, path = group
            if switch == self._last:
                if path is None:
                    yield self._found(Fault.MIXED_PATH, spans[0][0], switch, "mixes its paths")
                if waypoints[passed:] not in ((), (switch,)):
                    text = f"misses waypoint {waypoints[passed]}"
                    yield self._found(Fault.IN_FLIGHT_WAYPOINT, spans[0][0], switch, text)
                continue
            for span in spans if group != source else ():
                for since, _, hops in self._rules[switch, tag].during(*span):
                    if not hops:
                        text = f"meets no rule on {switch}"
                        yield self._found(Fault.IN_FLIGHT_BLACK_HOLE, since, switch, text)
            for (node, _, _), arrivals in self._forward(group, spans).items():
                across = crossings.setdefault(frozenset((switch, node[0])), {})
                across.setdefault((node, len(waypoints), None), []).extend(arrivals)
        if self._loop is not None:
            yield from self._crossing_twice(crossings)

    def arrivals(self) -> defaultdict[Node, _Spans]:
        """When packets reach each rule's place. At the first, that is while the flow sends."""
        entry = self._first, 0
        sending = [x[:2] for x in self._rules[entry].during(-inf, inf) if x[2]]
        reached: defaultdict[Node, _Spans] = defaultdict(list)
        for (node, _, _), spans in self._spread({(entry, 0, None): sending}).items():
            reached[node] += spans
        return reached

    def _crossing_twice(
        self, crossings: Mapping[frozenset[str], dict[_Group, _Spans]]
    ) -> Iterator[_Found]:
        """Follow the packets that have crossed each link in turn, until some cross it again.

        Such a packet comes back to a switch, so meanwhile it keeps to that switch's strongly
        connected component."""
        component = components(
            (node[0], to) for node in self._rank for to, _ in self._ever_onward(node)
        )
        for link, across in crossings.items():
            one, other = link
            within = component[one]
            for group, spans in self._spread(across, within).items() if other in within else ():
                switch = group[0][0]
                onward = self._forward(group, spans) if switch in link else {}
                for ((to, _), _, _), arrivals in onward.items():
                    if to in link:
                        since = min(arrivals)[0] - self._delay[switch, to]
                        text = f"crosses {switch}-{to} twice"
                        yield self._found(Fault.IN_FLIGHT_LOOP, since, switch, text)
                        return

    def _spread(
        self, sources: Mapping[_Group, _Spans], within: Container[str] | None = None
    ) -> dict[_Group, _Spans]:
        """Everywhere that these packets get to, and when; or only as long as they keep `within`."""
        reached: dict[_Group, _Spans] = {}
        visits: Counter[_Group] = Counter()
        coming = {group: list(spans) for group, spans in sources.items()}
        order = count()
        queue = sorted((self._rank[group[0]], next(order), group) for group in coming)
        while queue:
            group = heapq.heappop(queue)[2]
            spans = self._merge(reached.get(group, []) + coming.pop(group))
            if spans == reached.get(group):
                continue
            visits[group] += 1
            if visits[group] > _MAX_VISITS:
                spans, self._widened = [(spans[0][0], inf)], True
            reached[group] = spans
            for onward, arrivals in self._forward(group, spans).items():
                if within is not None and onward[0][0] not in within:
                    continue
                if onward not in coming:
                    heapq.heappush(queue, (self._rank[onward[0]], next(order), onward))
                coming.setdefault(onward, []).extend(arrivals)
        return reached

    def _forward(self, group: _Group, spans: _Spans) -> dict[_Group, _Spans]:
        (switch, tag), passed, path = group
        passed += self._flow.waypoints[passed : passed + 1] == (switch,)
        arrivals: dict[Node, _Spans] = {}
        for span in spans if switch != self._last else ():
            for since, until, hops in self._rules[switch, tag].during(*span):
                for to, next_tag, _ in hops:
                    delay = self._delay[switch, to]
                    arrivals.setdefault((to, next_tag), []).append((since + delay, until + delay))
        return {(x, passed, self._asked.get((path, x[0]))): times for x, times in arrivals.items()}

    def _merge(self, spans: _Spans) -> _Spans:
        merged = _join(sorted(spans), 0.0)
        if len(merged) > _MAX_SPANS:
            gaps = sorted(merged[i + 1][0] - merged[i][1] for i in range(len(merged) - 1))
            merged, self._widened = _join(merged, gaps[-_MAX_SPANS]), True
        return merged

    def _ever_onward(self, node: Node) -> list[Node]:
        versions = self._rules[node].hops if node[0] != self._last else ()
        return list(dict.fromkeys(hop[:2] for hops in versions for hop in hops))

    def _found(self, kind: Fault, t_ms: float, switch: str, text: str) -> _Found:
        doubt = ", or so it seems: its paths are too many to time each" if self._widened else ""
        return kind, t_ms, switch, text + doubt


def _join(spans: _Spans, gap: float) -> _Spans:
    """Sorted spans, with those no more than `gap` apart made one."""
    joined = spans[:1]
    for start, end in spans[1:]:
        if start - joined[-1][1] <= gap:
            joined[-1] = joined[-1][0], max(end, joined[-1][1])
        else:
            joined.append((start, end))
    return joined
