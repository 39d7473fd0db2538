"""What an agent checks in a command before it acts on any of it."""

from collections import defaultdict
from collections.abc import Container

from local_agent.table import Table
from protocol.messages import InstallUpdate, SetRules
from protocol.rules import WHOLE


class Inconsistent(Exception):
    """The command does not fit this switch's links or rules."""


def check_rules(command: SetRules, neighbours: Container[str]) -> None:
    for rule in command.rules:
        for hop in rule.hops:
            if hop.to not in neighbours:
                raise Inconsistent(f"flow {rule.flow}: {hop.to} is not a neighbour")
            if hop.weight <= 0 or min(rule.tag, hop.tag) < 0:
                raise Inconsistent(f"flow {rule.flow}: a weight or tag is out of range")


def check_part(install: InstallUpdate, neighbours: Container[str], table: Table) -> None:
    """Reject a part that names a non-neighbour, removes what is not there, or cannot finish."""
    weights: dict[tuple[str, int, str, int], int] = defaultdict(int)
    spare = defaultdict(int, install.residual)
    heads: dict[int, tuple[str, int]] = {}
    for sign, steps in ((1, install.joins), (-1, install.leaves)):
        if len({step[:2] for step in steps}) < len(steps):
            raise Inconsistent("a lane has two steps")
        for move, _, flow, tag, to, next_tag, weight, bps, previous, _ in steps:
            if to not in neighbours or (previous and previous not in neighbours):
                unknown = previous if to in neighbours else to
                raise Inconsistent(f"flow {flow}: {unknown} is not a neighbour")
            if not 0 < weight <= WHOLE or bps < 0 or tag < 0 or next_tag < 0:
                raise Inconsistent(f"flow {flow}: a weight, volume or tag is out of range")
            if not previous and heads.setdefault(move, (flow, tag)) != (flow, tag):
                raise Inconsistent(f"flow {flow}: one move flips two rules")
            weights[flow, tag, to, next_tag] += sign * weight
            spare[to] -= sign * bps
    for (flow, tag, to, next_tag), change in weights.items():
        if change < 0 and table.weights((flow, tag)).get((to, next_tag), 0) < -change:
            raise Inconsistent(f"flow {flow}: no rule here sends that much to {to}")
    for to, bps in spare.items():
        if bps < 0:
            raise Inconsistent(f"the link to {to} would end {-bps} bit/s over its capacity")
    if (unranked := install.unranked) and (
        len(unranked.priorities) != len(install.joins) or unranked.split_after_ms <= 0
    ):
        raise Inconsistent("an unranked part needs a priority for each join, and a timeout")
    leaving = heads.keys() | {step.move for step in install.leaves}
    for wait in install.waits:
        known = wait.sender in neighbours if wait.sender else wait.after in leaving
        if wait.after >= wait.move or not known:
            raise Inconsistent(f"move {wait.move} waits for one that never clears this switch")
