"""A plan, laid out for people and programs: its segments, its order, and what waits for what."""

from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from typing import Any

from global_ctl.model import MBPS, Arc, Route, arc_name
from global_ctl.plan import Move, Plan
from global_ctl.planning.capacity import residual_capacity
from global_ctl.planning.dependencies import priorities
from protocol.rules import WHOLE


def plan_to_dict(plan: Plan) -> dict[str, Any]:
    """The `segments` and `moves` that `plan --json` adds to a result."""
    residual = residual_capacity(plan.scenario)
    levels = priorities(plan.segments, residual)
    segments = [
        {
            "flow": segment.flow,
            "kind": segment.kind.value,
            "priority": level.name.lower(),
            "old": _lanes(segment.old),
            "new": _lanes(segment.new),
            "after": segment.after,
        }
        for segment, level in zip(plan.segments, levels, strict=True)
    ]
    moves = [
        {
            "stage": number,
            "rank": rank,
            "segment": move.segment,
            "flow": move.flow,
            "volume_mbps": sum(lane.bps for lane in move.old or move.new) / MBPS,
            "old": _lanes(move.old),
            "new": _lanes(move.new),
            "detour": move.detour,
            "after": list(move.after),
            "waits_for": [{"link": arc, "ranks": ranks} for arc, ranks in waits.items()],
        }
        for number, stage in enumerate(plan.stages)
        for rank, (move, waits) in enumerate(
            zip(stage.moves, _waits(stage.moves, residual), strict=True)
        )
    ]
    return {"segments": segments, "moves": moves}


def plan_to_text(plan: Plan) -> Iterator[str]:
    laid_out = plan_to_dict(plan)
    rows: list[list[Any]] = [["segment", "flow", "kind", "priority", "old", "new", "after"]]
    for index, x in enumerate(laid_out["segments"]):
        after = "" if x["after"] is None else f"segment {x['after']}"
        rows.append([index, x["flow"], x["kind"], x["priority"], *_paths(x), after])
    yield from _table(rows)
    rows = [["rank", "segment", "flow", "Mbps", "onto", "waits for"]]
    for x in laid_out["moves"]:
        waits = [f"rank {rank}" for rank in x["after"]] + [
            f"{', '.join(map(str, wait['ranks']))} to leave {arc_name(wait['link'])}"
            for wait in x["waits_for"]
        ]
        rank = f"{x['stage']}.{x['rank']}" if len(plan.stages) > 1 else x["rank"]
        onto = _paths(x)[1] + " (detour)" * x["detour"]
        rows.append(
            [rank, x["segment"], x["flow"], f"{x['volume_mbps']:g}", onto, "; ".join(waits)]
        )
    yield from _table(rows)


def _lanes(lanes: Sequence[Route]) -> list[dict[str, Any]]:
    return [{"path": x.path, "share": x.weight / WHOLE, "tags": x.tags} for x in lanes]


def _waits(moves: Sequence[Move], residual: dict[Arc, int]) -> list[dict[Arc, list[int]]]:
    """For each move, the links that are short for it, and the moves whose room it takes there.
    `residual` is brought forward to the end of the moves."""
    nets = [move.net_load() for move in moves]
    freed: dict[Arc, deque[tuple[int, int]]] = defaultdict(deque)
    for rank, net in enumerate(nets):
        for arc, bps in net.items():
            if bps < 0:
                freed[arc].append((rank, -bps))
    waits: list[dict[Arc, list[int]]] = [{} for _ in moves]
    source: dict[Arc, list[int]] = {}
    for net, wait in zip(nets, waits, strict=True):
        for arc, bps in net.items():
            if bps > 0:
                ranks = source.get(arc, [])[-1:] if residual[arc] else []
                while residual[arc] < bps and freed[arc]:
                    rank, more = freed[arc].popleft()
                    residual[arc] += more
                    ranks.append(rank)
                residual[arc] -= bps
                if ranks:
                    wait[arc] = source[arc] = ranks
    for arc, rest in freed.items():
        residual[arc] += sum(bps for _, bps in rest)
    return waits


def _paths(entry: dict[str, Any]) -> list[str]:
    return [" | ".join(" ".join(x["path"]) for x in entry[key]) or "-" for key in ("old", "new")]


def _table(rows: Sequence[Sequence[Any]]) -> Iterator[str]:
    if len(rows) > 1:
        widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
        yield ""
        for row in rows:
            yield "  ".join(map(str.ljust, map(str, row), widths)).rstrip()
