"""What sets one configuration apart from another."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

from global_ctl.model import Flow, Route, weight_by_path
from protocol.rules import WHOLE

T = TypeVar("T")

_SHARE_TOLERANCE = 1e-4


def changed(before: Mapping[str, T], after: Mapping[str, T]) -> dict[str, T | None]:
    """The entries that are new or different, and None for each that is gone."""
    gone: dict[str, T | None] = {name: None for name in before if name not in after}
    return gone | {name: value for name, value in after.items() if before.get(name) != value}


def same_paths(routes: Sequence[Route], others: Sequence[Route]) -> bool:
    """Whatever their tags, and to the precision with which a file gives shares."""
    if len(routes) == 1 == len(others):
        return routes[0].path == others[0].path
    gaps = Counter(weight_by_path(routes))
    gaps.subtract(weight_by_path(others))
    return all(abs(gap) <= _SHARE_TOLERANCE * WHOLE for gap in gaps.values())


def asks_nothing(flow: Flow, now: Flow | None, force: bool) -> bool:
    """Whether a target that lists `flow` might as well list `now`, which is in force."""
    if now is None or now.old != now.new or _facts(flow) != _facts(now):
        return False
    if force:
        return weight_by_path(flow.new) == weight_by_path(now.old)
    return not flow.changes and same_paths(flow.old, now.old)


def overlaid(
    base: Iterable[Flow], flows: Sequence[Flow], left_out: Iterable[str] = ()
) -> tuple[Flow, ...]:
    """`flows`, in their own order, after those of `base` that they do not replace."""
    replaced = {flow.id for flow in flows}.union(left_out)
    return (*(flow for flow in base if flow.id not in replaced), *flows)


def _facts(flow: Flow) -> tuple[object, ...]:
    return flow.volume, flow.waypoints, flow.match, flow.priority
