"""From a switch's byte counters to rates."""

from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

from protocol.control import Rates

_PERIOD_S = 2.0
_READ_PER_S = 1000
"""More flows than this are read less often, so that the cost stays the same."""
_READINGS = 3
"""A rate spans this many. Open vSwitch brings its counters up to date only twice a second."""
_MOST_BPS = 2**63 - 1


class Counters(NamedTuple):
    """Bytes, by the keys of `Rates`."""

    flows: Mapping[str, int]
    links: Mapping[str, int]


class Meter:
    def __init__(self) -> None:
        self.period_s = _PERIOD_S
        """When the next reading is due."""
        self._earlier: deque[tuple[float, Counters]] = deque(maxlen=_READINGS - 1)

    def take(self, counters: Counters, now_s: float) -> Rates:
        """A counter has no rate until it has been read twice, also after it has started afresh."""
        flows = _rates(counters.flows, [(now_s - at, x.flows) for at, x in self._earlier])
        links = _rates(counters.links, [(now_s - at, x.links) for at, x in self._earlier])
        self._earlier.appendleft((now_s, counters))
        self.period_s = max(_PERIOD_S, len(counters.flows) / _READ_PER_S)
        return Rates(flows, links)


def _rates(
    now: Mapping[str, int], earlier: list[tuple[float, Mapping[str, int]]]
) -> dict[str, int]:
    """`earlier` has each reading's age in seconds, the latest first."""
    rates = {}
    for name, count in now.items():
        later = count
        for age_s, counts in earlier:
            if (before := counts.get(name)) is None or before > later:
                break
            rates[name], later = min(round(8 * (count - before) / age_s), _MOST_BPS), before
    return rates
