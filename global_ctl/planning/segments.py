"""Cutting flows into segments (ez-Segway, section 4.1).

A flow is first cut at each switch that has the same shared switches before it on both paths. All
its packets pass those switches, whatever has moved, so the pieces between are independent. A
piece whose two paths meet on the way is a tangle.
"""

from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Sequence
from itertools import pairwise, starmap, takewhile
from operator import eq
from typing import NamedTuple

from global_ctl.model import Flow, Node, Path, Route, apportion, lane_tags, weight_by_path
from global_ctl.options import Options
from global_ctl.plan import Kind, Segment
from global_ctl.planning.steady import forks


def first_segments(flows: Iterable[Flow], options: Options) -> list[Segment]:
    """The segments with the fewest tags that the options allow."""
    return segment_flows(flows, in_loop=options.in_loop or not options.max_tag)


def segment_flows(
    flows: Iterable[Flow], tagged: Container[str] = (), *, in_loop: bool = True
) -> list[Segment]:
    """The segments of all the flows. Those named in `tagged` move each set of paths as one tagged
    segment. Without `in_loop`, so does each tangle."""
    segments: list[Segment] = []
    for flow in flows:
        if not flow.changes:
            continue
        if not flow.old or not flow.new:
            segments.append(whole_flow(flow))
        elif len(flow.old) == 1 == len(flow.new):
            _segment_path(flow, not in_loop, segments)
        else:
            segments.extend(_segment_paths(flow, flow.id in tagged))
    return segments


def whole_flow(flow: Flow) -> Segment:
    """The flow as one segment, on rules of its own: each packet takes an old path or a new one."""
    new = _retagged(flow.new, rules_of(flow), 0, 0)
    kind = Kind.TAGGED if flow.old and new else Kind.ADD if new else Kind.WITHDRAW
    return Segment(flow.id, flow.old, new, kind, splittable=len(flow.old) == 1 == len(new))


def rules_of(flow: Flow) -> set[Node]:
    """The flow's rules in force, short of its first switch."""
    return {node for route in flow.old for node in route.inner_nodes}


class Block(NamedTuple):
    """A shortest run of shared switches that both paths finish before they go on, by its first
    and last index on each path. A block of one switch is a cut."""

    old_first: int
    old_last: int
    new_first: int
    new_last: int

    @property
    def is_cut(self) -> bool:
        return self.old_first == self.old_last


def shared_blocks(old: Path, new: Path) -> Iterator[Block]:
    """In order. A block ends once the shared switches so far are the same on both paths."""
    on_new = {switch: j for j, switch in enumerate(new)}
    shared = [(i, on_new[switch]) for i, switch in enumerate(old) if switch in on_new]
    in_new_order = sorted(j for _, j in shared)
    start = farthest = 0
    for count, (i, j) in enumerate(shared):
        farthest = max(farthest, j)
        if farthest == in_new_order[count]:
            yield Block(shared[start][0], i, in_new_order[start], farthest)
            start = count + 1


def _stretch(route: Route, start: int, end: int) -> Route:
    return Route(route.path[start : end + 1], route.tags[start : end + 1], route.weight, route.bps)


def _retagged(
    routes: Iterable[Route], taken: set[Node], first: int, last: int
) -> tuple[Route, ...]:
    return tuple(r._replace(tags=lane_tags(r.path, taken, first, last)) for r in routes)


def _segment_path(flow: Flow, tagged: bool, out: list[Segment]) -> None:
    """Segments for a flow with one old path and one new: one for each piece between two cuts."""
    old, new = flow.old[0], flow.new[0]
    meet = len({*old.path, *new.path}) < len(old.path) + len(new.path) - 2
    if not meet and not any(old.tags + new.tags):
        out.append(Segment(flow.id, flow.old, flow.new, Kind.NOT_IN_LOOP))
        return
    start, *blocks = shared_blocks(old.path, new.path)
    tangles: list[Block] = []
    for block in blocks:
        if not block.is_cut:
            tangles.append(block)
            continue
        lane = _stretch(old, start.old_first, block.old_first)
        path = new.path[start.new_first : block.new_first + 1]
        if tangles and not tagged and _reversals_suffice(flow, lane, tangles):
            _segment_tangle(flow, start, tangles, block, out)
        elif lane.path != path:
            taken = rules_of(flow) if tangles else set()
            tags = lane_tags(path, taken, lane.tags[0], lane.tags[-1])
            kind = Kind.TAGGED if tangles else Kind.NOT_IN_LOOP
            out.append(Segment(flow.id, (lane,), (Route(path, tags, old.weight, old.bps),), kind))
        start, tangles = block, []


def _reversals_suffice(flow: Flow, lane: Route, blocks: Iterable[Block]) -> bool:
    """Whether INLOOP dependencies make this tangle safe without tags.

    They do if the new path enters each block where the old one leaves it (s), and leaves it where
    the old one enters (r). The segment at s turns back toward r only once the Removing of the
    segment at r has arrived, so no packet goes from r to s and back, and every other segment
    leads to a later block. A packet may skip switches of a block, so none may be a waypoint.
    """
    old, new = flow.old[0].path, flow.new[0].path
    return (
        not any(lane.tags[1:-1])
        and not any(switch in flow.waypoints for switch in lane.path[1:-1])
        and all(
            old[x.old_first] == new[x.new_last] and old[x.old_last] == new[x.new_first]
            for x in blocks
        )
    )


def _segment_tangle(
    flow: Flow, start: Block, blocks: Sequence[Block], end: Block, out: list[Segment]
) -> None:
    """One segment from the cut `start` to the first block, and two for each block: that at r,
    which jumps on to what follows the block, and then that at s, which turns back to r."""
    old = flow.old[0]
    tags = [0] * len(flow.new[0].path)
    for cut in (start, end):
        tags[cut.new_first] = old.tags[cut.old_first]
    new = Route(flow.new[0].path, tuple(tags), old.weight, old.bps)

    def add(on_old: tuple[int, int], on_new: tuple[int, int], after: int | None = None) -> None:
        kind = Kind.NOT_IN_LOOP if after is None else Kind.IN_LOOP
        lanes = (_stretch(old, *on_old),), (_stretch(new, *on_new),)
        out.append(Segment(flow.id, *lanes, kind, after, splittable=False))

    add((start.old_first, blocks[0].old_first), (start.new_first, blocks[0].new_first))
    for block, following in pairwise([*blocks, end]):
        add((block.old_first, block.old_last), (block.new_last, following.new_first))
        add((block.old_last, following.old_first), (block.new_first, block.new_last), len(out) - 1)


def _segment_paths(flow: Flow, tagged: bool) -> Iterator[Segment]:
    """Segments for a flow with several paths, as it may also be after a halt in mid-split."""
    taken = rules_of(flow)
    for first, last in pairwise(_common_cuts(flow)):
        old, new = _between(flow.old, first, last), _between(flow.new, first, last)
        if weight_by_path(old) == weight_by_path(new):
            continue
        ends = old[0].tags[0], old[0].tags[-1]
        # Lanes that part at a shared rule mix their traffic, so they cannot be emptied one by one.
        if tagged or forks(old) - {(first, ends[0])}:
            yield Segment(flow.id, old, _retagged(new, taken, *ends), Kind.TAGGED, splittable=False)
            continue
        in_force = {lane.path: lane.tags for lane in old}
        staying = {lane.path for lane in new}
        hosts = sorted(old, key=lambda lane: lane.path not in staying)
        new = tuple(
            lane._replace(tags=in_force.get(lane.path) or _merging(lane.path, hosts, taken))
            for lane in new
        )
        for pair in pair_up(old, new):
            source, sink = _until_merged(*pair)
            kind = Kind.TAGGED if any(sink.tags[1:-1]) else Kind.NOT_IN_LOOP
            yield Segment(flow.id, (source,), (sink,), kind)


def _merging(path: Path, lanes: Sequence[Route], taken: set[Node]) -> tuple[int, ...]:
    """Tags for a new path. From where it runs to its end beside one of `lanes`, it takes that
    lane's rules, so that nothing there need be installed."""
    host = max(lanes, key=lambda lane: _common_end(path, lane.path))
    shared = _common_end(path, host.path)
    tags = host.tags[-shared:]
    return lane_tags(path[: len(path) - shared + 1], taken, host.tags[0], tags[0]) + tags[1:]


def _until_merged(*lanes: Route) -> list[Route]:
    """Two lanes without the rules that they share at their ends, on which nothing changes."""
    shared = _common_end(*(list(zip(lane.path, lane.tags, strict=True)) for lane in lanes))
    return [_stretch(lane, 0, len(lane.path) - shared) for lane in lanes]


def _common_end(one: Sequence[object], other: Sequence[object]) -> int:
    """How many items the two end with in common, leaving the first of each aside."""
    pairs = zip(one[:0:-1], other[:0:-1], strict=False)
    return sum(takewhile(bool, starmap(eq, pairs)))


def _common_cuts(flow: Flow) -> list[str]:
    """The switches that all the flow's packets pass by one rule, before, during and after."""
    path = flow.new[0].path
    if len(flow.new) > 1:
        # Splitting piece by piece would mix the paths into ones that nobody asked for.
        return [path[0], path[-1]]
    cuts = []
    for j, switch in enumerate(path):
        if all(switch in route.path for route in flow.old):
            before, after, tags = set(path[:j]), set(path[j:]), set()
            for route in flow.old:
                i = route.path.index(switch)
                before.update(route.path[:i])
                after.update(route.path[i:])
                tags.add(route.tags[i])
            if len(tags) == 1 and before.isdisjoint(after):
                cuts.append(switch)
    return cuts


def _between(routes: Iterable[Route], first: str, last: str) -> tuple[Route, ...]:
    totals: dict[tuple[Path, tuple[int, ...]], list[int]] = defaultdict(lambda: [0, 0])
    for route in routes:
        lane = _stretch(route, route.path.index(first), route.path.index(last))
        total = totals[lane.path, lane.tags]
        total[0] += lane.weight
        total[1] += lane.bps
    return tuple(Route(*lane, weight, bps) for lane, (weight, bps) in totals.items())


def pair_up(old: Sequence[Route], new: Sequence[Route]) -> list[tuple[Route, Route]]:
    """Match the weight that lanes lose with the weight that lanes gain, most alike first."""
    surplus: dict[tuple[Path, tuple[int, ...]], list[int]] = defaultdict(lambda: [0, 0])
    for sign, lanes in ((1, old), (-1, new)):
        for path, tags, weight, bps in lanes:
            surplus[path, tags][0] += sign * weight
            surplus[path, tags][1] += sign * bps
    arcs = {lane: set(pairwise(lane[0])) for lane in surplus}
    left = {lane: weight for lane, (weight, _) in surplus.items()}
    candidates = [(a, b) for a in left if left[a] > 0 for b in left if left[b] < 0]
    flows = []
    for a, b in sorted(candidates, key=lambda pair: -len(arcs[pair[0]] & arcs[pair[1]])):
        if weight := min(left[a], -left[b]):
            left[a] -= weight
            left[b] += weight
            flows.append((a, b, weight))
    # Each lane's own volume is shared out, so that no link's books drift by a rounding.
    volumes = {}
    for lane, (_, bps) in surplus.items():
        if weights := [weight for a, b, weight in flows if lane in (a, b)]:
            volumes[lane] = iter(apportion(abs(bps), weights))
    return [
        (Route(*a, weight, next(volumes[a])), Route(*b, weight, next(volumes[b])))
        for a, b, weight in flows
    ]
