"""Turning the order that timing promises into ranks, which the agents enforce."""

from collections.abc import Sequence
from dataclasses import replace

from global_ctl.model import Arc
from global_ctl.plan import Move, Plan, Stage
from global_ctl.planning.capacity import residual_capacity


class Unordered(Exception):
    """On these links, flows wait for one another: only changing at one instant would do."""

    def __init__(self, arcs: set[Arc]) -> None:
        self.arcs = arcs


def ranked(plan: Plan) -> Plan:
    """The plan with each stage's moves in an order in which each fits."""
    free = residual_capacity(plan.scenario)
    return replace(plan, stages=tuple(_rank(stage.moves, free) for stage in plan.stages))


def _rank(moves: Sequence[Move], free: dict[Arc, int]) -> Stage:
    waiting = [(move, move.net_load()) for move in moves]
    order: list[Move] = []
    while waiting:
        left, short = [], set()
        for move, net in waiting:
            if lacking := {arc for arc, bps in net.items() if bps > free[arc]}:
                left.append((move, net))
                short |= lacking
            else:
                order.append(move)
                for arc, bps in net.items():
                    free[arc] -= bps
        if len(left) == len(waiting):
            raise Unordered(short)
        waiting = left
    return Stage(tuple(order))
