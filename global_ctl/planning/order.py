"""A feasible ranked order for a set of segments."""

from collections.abc import Mapping, Sequence

from global_ctl.errors import Refusal
from global_ctl.model import Arc, Network
from global_ctl.options import Options
from global_ctl.plan import Move, Segment
from protocol.rules import WHOLE


def find_order(
    network: Network, segments: Sequence[Segment], residual: Mapping[Arc, int], options: Options
) -> list[Move]:
    """Moves that carry out `segments` within `residual`, by rank. Raises `Refusal`."""
    free = dict(residual)
    nets = [segment.net_load() for segment in segments]
    left = dict.fromkeys(range(len(segments)), 0)
    ranks: dict[int, int] = {}
    moves: list[Move] = []
    steps = options.weight_steps

    def portion(i: int, upto: int) -> Move:
        s, done = segments[i], left[i]
        old, new = (
            tuple(
                r._replace(
                    weight=r.weight * upto // steps - r.weight * done // steps,
                    bps=r.bps * upto // steps - r.bps * done // steps,
                )
                for r in lanes
            )
            for lanes in (s.old, s.new)
        )
        return Move(s.flow, old, new, i, () if s.after is None else (ranks[s.after],))

    while left:
        count = len(moves)
        for whole in (True, False):
            for i in sorted(left, key=lambda i: min(nets[i].values())):
                if segments[i].after in left:
                    continue
                room = min(
                    (free[a] * steps // b for a, b in nets[i].items() if b > 0), default=WHOLE
                )
                move = portion(i, steps)
                if any(bps > free[arc] for arc, bps in move.net_load().items()):
                    if whole or not (room and options.split and segments[i].splittable):
                        continue
                    move = portion(i, left[i] + room)
                    left[i] += room
                else:
                    del left[i]
                for arc, bps in move.net_load().items():
                    free[arc] -= bps
                ranks[i] = len(moves)
                moves.append(move)
                if not whole:
                    break
            if len(moves) > count:
                break
        else:
            raise Refusal("no safe order for " + ", ".join(segments[i].flow for i in left))
    return moves
