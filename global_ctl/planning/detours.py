"""Spare paths: moving a segment aside for a while, so that others can pass."""

import heapq
from collections import defaultdict
from collections.abc import Container, Iterable, Mapping
from itertools import pairwise

from global_ctl.model import Arc, Flow, Network, Path, Route, lane_tags
from global_ctl.plan import Move, Shift
from global_ctl.planning.segments import rules_of


class Detours:
    """The detours of one plan. Those of one flow get tags and switches of their own."""

    def __init__(
        self, network: Network, flows: Mapping[str, Flow], segments: Iterable[Shift] = ()
    ) -> None:
        self._network = network
        self._flows = flows
        self._lanes: dict[str, list[Route]] = {}
        self._planned: dict[str, list[Route]] = defaultdict(list)
        for segment in segments:
            self._planned[segment.flow] += segment.new

    def path(
        self, move: Move, room: Mapping[Arc, int], bps: int, avoid: Container[Arc] = ()
    ) -> Path | None:
        """The quickest path between the move's ends that has `bps` of room, if there is one.

        It keeps off the rest of the flow, so that no packet meets a switch twice, and passes the
        waypoints that the move does. The move's old links need no room. A piece of a tangle, whose
        lanes end apart, has none.
        """
        flow, old = self._flows[move.flow], move.old[0].path
        if old[-1] != move.new[0].path[-1]:
            return None
        ends = {old[0], old[-1]}
        others = [x for x in self._lanes.get(flow.id, ()) if {x.path[0], x.path[-1]} != ends]
        closed = {switch for lane in others for switch in lane.path}
        for path in (route.path for route in flow.old + flow.new):
            if ends <= set(path):
                closed.update(path[: path.index(old[0])], path[path.index(old[-1]) + 1 :])
        stops = [old[0], *(x for x in old[1:-1] if x in flow.waypoints), old[-1]]
        held, found = set(pairwise(old)), old[:1]
        for stop in stops[1:]:
            shut = (closed | set(stops) | set(found)) - {stop}
            heap = [(0.0, found)]
            while heap and heap[0][1][-1] != stop:
                delay, path = heapq.heappop(heap)
                if path is found or path[-1] not in shut:
                    shut.add(path[-1])
                    for to, ms in self._network.neighbours[path[-1]].items():
                        arc = path[-1], to
                        if (
                            to not in shut
                            and arc not in avoid
                            and (arc in held or room[arc] >= bps)
                        ):
                            heapq.heappush(heap, (delay + ms, (*path, to)))
            if not heap:
                return None
            found = heap[0][1]
        return None if found in (old, move.new[0].path) else found

    def legs(self, move: Move, path: Path) -> tuple[Move, Move]:
        """The move onto the spare path, and the one from there. The second must name the first's
        rank in `after`."""
        (old,), lanes = move.old, self._lanes.setdefault(move.flow, [])
        taken = rules_of(self._flows[move.flow])
        taken.update(
            node
            for lane in (*lanes, *move.new, *self._planned[move.flow])
            for node in lane.inner_nodes
        )
        lanes.append(
            old._replace(path=path, tags=lane_tags(path, taken, old.tags[0], old.tags[-1]))
        )
        spare = (lanes[-1],)
        return (
            Move(move.flow, move.old, spare, move.segment, detour=True),
            Move(move.flow, spare, move.new, move.segment),
        )
