"""Cutting flows into segments (ez-Segway, section 4.1).

A flow is first cut at each switch that has the same shared switches before it on both paths. All
its packets pass those switches, whatever has moved, so the pieces between are independent. A
piece whose two paths meet on the way is a tangle.
"""

from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Sequence
from itertools import pairwise

from global_ctl.model import Flow, Node, Path, Route, apportion, lane_tags, weight_by_path
from global_ctl.options import Options
from global_ctl.plan import Kind, Segment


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


def shared_blocks(old: Path, new: Path) -> Iterator[tuple[int, int, int, int]]:
    """The shortest runs of shared switches that both paths finish before they go on: each as its
    first and last index on `old`, then on `new`. A run of one switch is a cut."""
    in_new_order = [j for j, switch in enumerate(new) if switch in old]
    start = seen = reach = 0
    first = None
    for i, switch in enumerate(old):
        if switch in new:
            if first is None:
                first, start = i, seen
            if (j := new.index(switch)) > reach:
                reach = j
            if reach == in_new_order[seen]:
                yield first, i, in_new_order[start], reach
                first = None
            seen += 1


def _stretch(route: Route, start: int, end: int) -> Route:
    return Route(route.path[start : end + 1], route.tags[start : end + 1], route.weight, route.bps)


def _retagged(
    routes: Iterable[Route], taken: set[Node], first: int, last: int
) -> tuple[Route, ...]:
    return tuple(r._replace(tags=lane_tags(r.path, taken, first, last)) for r in routes)


def _segment_path(flow: Flow, tagged: bool, out: list[Segment]) -> None:
    old, new = flow.old[0], flow.new[0].path
    meet = len({*old.path, *new}) < len(old.path) + len(new) - 2
    if not meet and not any(old.tags + flow.new[0].tags):
        out.append(Segment(flow.id, flow.old, flow.new, Kind.NOT_IN_LOOP))
        return
    i0 = j0 = 0
    tangles: list[tuple[int, int, int, int]] = []
    for block in shared_blocks(old.path, new):
        i, i_last, j, _ = block
        if i != i_last:
            tangles.append(block)
            continue
        if tangles or i - i0 > 1 or j - j0 > 1:
            lane, path = _stretch(old, i0, i), new[j0 : j + 1]
            if not tangles:
                tags = (lane.tags[0], *(0,) * (j - j0 - 1), lane.tags[-1])
                lanes = (Route(path, tags, old.weight, old.bps),)
                out.append(Segment(flow.id, (lane,), lanes, Kind.NOT_IN_LOOP))
            elif not tagged and _reversals_suffice(flow, lane, tangles):
                _segment_tangle(flow, (i0, j0), tangles, (i, j), out)
            else:
                tags = lane_tags(path, rules_of(flow), lane.tags[0], lane.tags[-1])
                lanes = (Route(path, tags, old.weight, old.bps),)
                out.append(Segment(flow.id, (lane,), lanes, Kind.TAGGED))
            tangles = []
        i0, j0 = i, j


def _reversals_suffice(
    flow: Flow, lane: Route, blocks: Iterable[tuple[int, int, int, int]]
) -> bool:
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
        and all(old[r] == new[r_new] and old[s] == new[s_new] for r, s, s_new, r_new in blocks)
    )


def _segment_tangle(
    flow: Flow,
    start: tuple[int, int],
    blocks: Sequence[tuple[int, int, int, int]],
    end: tuple[int, int],
    out: list[Segment],
) -> None:
    old = flow.old[0]
    tags = [0] * len(flow.new[0].path)
    tags[start[1]], tags[end[1]] = old.tags[start[0]], old.tags[end[0]]
    new = Route(flow.new[0].path, tuple(tags), old.weight, old.bps)

    def add(on_old: tuple[int, int], on_new: tuple[int, int], after: int | None = None) -> None:
        kind = Kind.NOT_IN_LOOP if after is None else Kind.IN_LOOP
        lanes = (_stretch(old, *on_old),), (_stretch(new, *on_new),)
        out.append(Segment(flow.id, *lanes, kind, after, splittable=False))

    entries = [(r, s_new) for r, _, s_new, _ in blocks] + [end]
    add((start[0], entries[0][0]), (start[1], entries[0][1]))
    for (r, s, s_new, r_new), (next_old, next_new) in zip(blocks, entries[1:], strict=True):
        add((r, s), (r_new, next_new))
        add((s, next_old), (s_new, r_new), after=len(out) - 1)


def _segment_paths(flow: Flow, tagged: bool) -> Iterator[Segment]:
    """Segments for a flow with several paths, as it may also be after a halt in mid-split."""
    taken = rules_of(flow)
    for first, last in pairwise(_common_cuts(flow)):
        old, new = _between(flow.old, first, last), _between(flow.new, first, last)
        if weight_by_path(old) == weight_by_path(new):
            continue
        ends = old[0].tags[0], old[0].tags[-1]
        inner = [node for lane in old for node in lane.inner_nodes]
        # Lanes that share a rule share its traffic too, so they cannot be emptied one by one.
        if tagged or len(set(inner)) < len(inner):
            yield Segment(flow.id, old, _retagged(new, taken, *ends), Kind.TAGGED, splittable=False)
            continue
        in_force = {lane.path: lane.tags for lane in old}
        new = tuple(
            lane._replace(tags=in_force.get(lane.path) or lane_tags(lane.path, taken, *ends))
            for lane in new
        )
        for source, sink in pair_up(old, new):
            kind = Kind.TAGGED if any(sink.tags[1:-1]) else Kind.NOT_IN_LOOP
            yield Segment(flow.id, (source,), (sink,), kind)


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
