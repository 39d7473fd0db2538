"""A migration under construction: the moves so far, and where they leave each flow.

Every move is checked against the free capacity as it is taken, so whatever the dependency graphs
suggest, the order that results is congestion-free. Flows are known by their index.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from global_ctl.model import Arc, Path, Route, Scenario, lane_tags, loads
from global_ctl.options import Options
from global_ctl.plan import Kind, Move, Segment, Shift
from global_ctl.planning.capacity import residual_capacity
from global_ctl.planning.order import find_order
from global_ctl.strategies.two_phase import versioned
from protocol.rules import WHOLE

Load = Mapping[Arc, int]


def fits(net: Load, free: Load) -> bool:
    return all(bps <= free[arc] for arc, bps in net.items())


def take(net: Load, free: dict[Arc, int]) -> None:
    for arc, bps in net.items():
        free[arc] -= bps


class Migration:
    def __init__(self, scenario: Scenario, options: Options) -> None:
        self.network = scenario.network
        self.flows = [flow for flow in scenario.flows if flow.changes]
        self.segments = tuple(versioned(flow, options) for flow in self.flows)
        self.free = residual_capacity(scenario)
        self.moves: list[Move] = []
        self.lanes = {k: segment.old for k, segment in enumerate(self.segments)}
        """Where each flow is that has not reached its final paths."""
        self.needs = {k: segment.net_load() for k, segment in enumerate(self.segments)}
        """What each of those would take of each link by going there, or free."""
        self.aside: dict[int, int] = {}
        """The rank at which a flow was last moved to a spare path, or paused."""
        start = loads(route for flow in scenario.flows for route in flow.old)
        end = loads(route for flow in scenario.flows for route in flow.new)
        self._own = {arc: max(0, end.get(arc, 0) - start.get(arc, 0)) for arc in self.free}
        self._free_at_start = dict(self.free)

    def detour_load(self, k: int, path: Path) -> dict[Arc, int]:
        return Shift("", self.lanes[k], (self._lane(k, path),)).net_load()

    def spare_used(self, free: Load) -> int:
        """Equation 1, above its least: summed over the links in `free`, the load beyond the more
        of what they carry before and after the update."""
        return sum(max(0, self._free_at_start[a] - x - self._own[a]) for a, x in free.items())

    def detour(self, k: int, path: Path) -> None:
        self._set_aside(k, (self._lane(k, path),))

    def pause(self, k: int) -> None:
        """Take away the flow's rules, from its ingress on, until it can have its final ones."""
        self._set_aside(k, ())

    def advance(self, flows: Iterable[int]) -> bool:
        """Take to its final paths each of these flows that fits. False if none did."""
        count = len(self.lanes)
        for k in flows:
            if fits(self.needs[k], self.free):
                self._append(k, self.lanes.pop(k), self.segments[k].new)
                del self.needs[k]
        return len(self.lanes) < count

    def completed(self, options: Options) -> list[Move]:
        """The moves so far, then an order for the rest with no further detour. Raises `Refusal`."""
        flows = list(self.lanes)
        rest = [self._rest_of(k) for k in flows]
        moves = list(self.moves)
        for move in find_order(self.network, rest, self.free, options):
            k = flows[move.segment]
            after = (*self._after(k), *(rank + len(self.moves) for rank in move.after))
            moves.append(replace(move, segment=k, after=after))
        return moves

    def _rest_of(self, k: int) -> Segment:
        segment, lanes = self.segments[k], self.lanes[k]
        kind = segment.kind if lanes else Kind.ADD
        return replace(
            segment, old=lanes, kind=kind, splittable=len(lanes) == 1 == len(segment.new)
        )

    def _lane(self, k: int, path: Path) -> Route:
        segment = self.segments[k]
        taken = {node for lane in segment.old + segment.new for node in lane.inner_nodes}
        return Route(path, lane_tags(path, taken), WHOLE, self.flows[k].volume)

    def _set_aside(self, k: int, lanes: tuple[Route, ...]) -> None:
        self._append(k, self.lanes[k], lanes, detour=True)
        self.aside[k] = len(self.moves) - 1
        self.lanes[k] = lanes
        self.needs[k] = self._rest_of(k).net_load()

    def _append(
        self, k: int, old: Sequence[Route], new: Sequence[Route], detour: bool = False
    ) -> None:
        move = Move(self.flows[k].id, tuple(old), tuple(new), k, self._after(k), detour)
        take(move.net_load(), self.free)
        self.moves.append(move)

    def _after(self, k: int) -> tuple[int, ...]:
        return (self.aside[k],) if k in self.aside else ()
