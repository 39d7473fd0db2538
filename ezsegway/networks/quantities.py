"""Capacities, delays, lengths and volumes, under the many names and units that people give them."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

from ezsegway.formats.limits import MAX_AMOUNT
from ezsegway.networks.raw_graph import Edge
from global_ctl.errors import InputError
from global_ctl.phrases import shown

_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
_RATES = {
    prefix + rest: mbps
    for prefix, mbps in _PREFIXES.items()
    for rest in ("", "bps", "bit", "bits", "bitss", "bs", "be")
    if prefix or rest.startswith(("bps", "bit"))
}
_TIMES = {"ms": 1.0, "msec": 1.0, "us": 1e-3, "μs": 1e-3, "ns": 1e-6, "s": 1e3, "sec": 1e3}
_LENGTHS = {"km": 1.0, "m": 1e-3, "mi": 1.609344, "miles": 1.609344}
_BYTES = re.compile(r"(?<![A-Za-z])[kKMGT]?B(ps|/s)")
_VALUE = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\W\d_][^\d]*)?")
_BLANKS = {"", "-", "\u2013", "\u2014", "na", "n/a", "#n/a", "null", "none"}
# No link or flow has 10 Tbps, so a bare number above this is in bits per second.
_MOST_MBPS = 1e7
BITS = "bit/s"


@lru_cache(maxsize=1024)
def folded(key: str) -> str:
    """A column's or attribute's name without case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", key.casefold())


def is_blank(value: Any) -> bool:
    return value is None or (isinstance(value, str) and value.strip().lower() in _BLANKS)


def is_rate_unit(unit: str) -> bool:
    return folded(unit) in _RATES and not _BYTES.search(unit)


@dataclass(frozen=True)
class RateUnits:
    """The units of capacities and volumes that give none, from the largest of each."""

    told: str | None
    usual_for_volumes: str | None
    largest_bare_capacity: float | None

    def of_capacities(self, largest: float) -> str:
        return self.told or (BITS if largest > _MOST_MBPS else "Mbps")

    def of_volumes(self, largest: float) -> str:
        """That of bare capacities, unless the volumes are far too large for it."""
        capacity, usual = self.largest_bare_capacity, self.usual_for_volumes
        if usual and (capacity is None or largest > 1000 * capacity):
            return self.told or usual
        return self.of_capacities(max(largest, capacity or 0))


@dataclass(frozen=True)
class Quantity:
    words: tuple[str, ...]
    """What it may be called, the plainest first."""
    unit: str
    units: Mapping[str, float]
    others: tuple[tuple[str, float], ...] = ()
    """Names that imply a unit."""

    @property
    def key(self) -> str:
        return f"{self.words[0]}_{self.unit.lower()}".rstrip("_")

    @cached_property
    def keys(self) -> dict[str, float | None]:
        """Each folded name, with the size of its unit, if it has one; the surest first."""
        with_units = {w + unit: size for w in self.words for unit, size in self.units.items()}
        return {**with_units, **dict(self.others), **dict.fromkeys(self.words)}

    @cached_property
    def _rank(self) -> dict[str, int]:
        return {key: n for n, key in enumerate(self.keys)}

    def largest_bare(self, edges: Sequence[Edge]) -> float | None:
        """The largest number that has no unit."""
        return max((x[1] for x in map(self._find, edges) if x and x[2] is None), default=None)

    def read(
        self,
        edges: Sequence[Edge],
        assumed: list[str],
        unit_for: Callable[[float], str] | None = None,
    ) -> list[float | None]:
        """Each edge's amount in this quantity's unit; None where it gives none.

        `unit_for` gives the unit of the numbers that have none, from the largest of them.
        """
        found = [self._find(edge) for edge in edges]
        bare = [x for x in found if x and x[2] is None]
        default = 1.0
        if bare:
            unit = unit_for(max(number for _, number, _ in bare)) if unit_for else self.unit
            default = self.units.get(folded(unit), 1.0)
            assumed.append(f"{shown(bare[0][0])} has no unit, and is taken to be in {unit}")
        amounts = [x[1] * (x[2] or default) if x else None for x in found]
        for edge, amount in zip(edges, amounts, strict=True):
            if amount and amount > MAX_AMOUNT:
                limit = f"the limit of {MAX_AMOUNT:,.0f} {self.unit}"
                raise InputError(f"{edge.place}: the {self.words[0]} is above {limit}")
        return amounts

    def _find(self, edge: Edge) -> tuple[str, float, float | None] | None:
        rank = self._rank
        keys = [k for k, v in edge.attributes.items() if folded(k) in rank and not is_blank(v)]
        if not keys:
            return None
        key = min(keys, key=lambda key: rank[folded(key)])
        value = edge.attributes[key]
        parts = _VALUE.fullmatch(str(value).strip())
        unit = folded(parts[2] or "") if parts else ""
        if not parts or not math.isfinite(float(parts[1])):
            fault = "is not a number"
        elif float(parts[1]) < 0:
            fault = "is negative"
        elif _BYTES.search(f"{key} {parts[2]}"):
            fault = "seems to be in bytes; give it in bits, as Mbps"
        elif parts[2] and unit not in self.units:
            fault = f"has an unknown unit; give it in {self.unit}"
        else:
            return key, float(parts[1]), self.units[unit] if unit else self.keys[folded(key)]
        raise InputError(f"{edge.place}: {key}: {shown(value)} {fault}")


CAPACITY = Quantity(
    ("capacity", "bandwidth", "bw", "cap", "speed"), "Mbps", _RATES, (("linkspeedraw", 1e-6),)
)
DELAY = Quantity(("delay", "latency"), "ms", _TIMES)
LENGTH = Quantity(("length", "distance", "dist"), "km", _LENGTHS, (("km", 1.0),))
VOLUME = Quantity(
    ("volume", "demand", "traffic", "rate", "bandwidth", "value"),
    "Mbps",
    _RATES,
    (("mbps", 1.0), ("gbps", 1e3)),
)
OF_LINKS = (CAPACITY, DELAY, LENGTH)


def unused_keys(edges: Iterable[Edge], quantities: Sequence[Quantity]) -> list[str]:
    every = dict.fromkeys(key for x in edges for key in x.attributes if key not in ("id", "key"))
    return [key for key in every if not any(folded(key) in x.keys for x in quantities)]
