"""Each rule over time."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Sequence
from math import inf

from global_ctl.model import Node
from protocol.rules import Hop, RuleChange

TIE_MS = 1e-6
"""A span of time shorter than this is rounding, and holds no packet."""


class History:
    """`hops[i]` holds from `times[i]` until `times[i + 1]`."""

    __slots__ = ("hops", "times")

    def __init__(self) -> None:
        self.times = [-inf, inf]
        self.hops: list[Sequence[Hop]] = [()]

    def during(self, start: float, end: float) -> Iterator[tuple[float, float, Sequence[Hop]]]:
        """A span of time, cut wherever the rule changes."""
        times = self.times
        for i in range(bisect_right(times, start) - 1, len(self.hops)):
            if times[i] >= end:
                break
            since, until = max(start, times[i]), min(end, times[i + 1])
            if until - since > TIE_MS:
                yield since, until, self.hops[i]


Rules = defaultdict[Node, History]
"""One flow's rules. Where it never has one, the history is empty."""


def histories(
    start: Iterable[RuleChange],
    timed: Iterable[tuple[float, RuleChange]],
    also: Container[str] = (),
) -> dict[str, Rules]:
    """The rules of each flow that has a change, and `also` of these."""
    rules: dict[str, Rules] = defaultdict(lambda: defaultdict(History))
    for t_ms, (_, switch, (flow, tag, hops)) in timed:
        history = rules[flow][switch, tag]
        history.times.insert(-1, t_ms)
        history.hops.append(hops)
    for _, switch, (flow, tag, hops) in start:
        if flow in rules or flow in also:
            rules[flow][switch, tag].hops[0] = hops
    return rules
