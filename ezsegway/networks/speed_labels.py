"""The Topology Zoo's link speeds, where it gives them only in words: "OC-48", "2x10Gb/s"."""

import re
from collections.abc import Sequence
from functools import lru_cache

from ezsegway.networks.quantities import CAPACITY, folded, is_blank
from ezsegway.networks.raw_graph import Edge
from global_ctl.phrases import counted, listed, shown

_KEYS = ("linkspeed", "linkspeedunits", "linklabel")
_MBPS = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
_OC_1_MBPS = 51.84
_CARRIERS = {
    "ds0": 0.064,
    "ds1": 1.544,
    "ds2": 6.312,
    "ds3": 44.736,
    "t1": 1.544,
    "t2": 6.312,
    "t3": 44.736,
    "e1": 2.048,
    "e2": 8.448,
    "e3": 34.368,
    "e4": 139.264,
    "fe": 100.0,
    "ge": 1e3,
    "gbe": 1e3,
    "gige": 1e3,
}
_NUMBER = r"\d{1,12}(?:[.,]\d{1,12})?"
_BEFORE = r"(?:(?<![\w.,])(?P<times>\d{1,3}) ?[x*\xd7] ?|(?<![\w.,]))"
_AFTER = r"(?: ?[x*\xd7] ?(?P<lanes>\d{1,3}))?(?!\w)"
_RATE = re.compile(
    rf"{_BEFORE}(?:(?P<low>{_NUMBER}) ?(?:[-/\u2013]|to) ?)?(?P<number>{_NUMBER}) ?"
    rf"(?:(?P<prefix>[kmgt])(?:bit/?s|bit|bps|b/?s|be?|ige|e)?|bit/s|bps){_AFTER}"
)
_CARRIER = re.compile(
    rf"{_BEFORE}(?:(?P<family>oc|sts|stm)[- ]?(?P<level>\d{{1,4}})c?"
    rf"|(?P<name>ds[- ]?[0-3]|t-?[1-3]|e-?[1-4]|fe|ge|gbe|gige)){_AFTER}"
)
_THOUSANDS = re.compile(r"(?<=\d),(?=\d{3}(?!\d))")


def with_labelled_speeds(edges: Sequence[Edge], assumed: list[str]) -> list[Edge]:
    """The edges, with a capacity in place of the Zoo's words wherever those give one."""
    result, used = [], []
    for edge in edges:
        given = {folded(k): str(v) for k, v in edge.attributes.items() if not is_blank(v)}
        speed, prefix, label = (given.get(key, "") for key in _KEYS)
        words = (f"{speed} {prefix}" if prefix else speed, label) if speed or label else ()
        if text := next(filter(speed_mbps, words), None):
            rest = {k: v for k, v in edge.attributes.items() if folded(k) not in _KEYS}
            if not given.keys() & CAPACITY.keys.keys():
                rest[CAPACITY.key] = speed_mbps(text)
                used.append(text)
            edge = edge._replace(attributes=rest)
        result.append(edge)
    if used:
        told = (f"{shown(text)} is {speed_mbps(text):,.10g} Mbps" for text in dict.fromkeys(used))
        assumed.append(
            f"the capacities of {counted(len(used), 'link')} come from their labels: {listed(told)}"
        )
    return result


@lru_cache(maxsize=1024)
def speed_mbps(label: str) -> float | None:
    """Terms joined by a plus add up. Of a range or of alternatives, the least holds."""
    terms = _THOUSANDS.sub("", label.lower()).split("+")
    return round(sum(map(_term_mbps, terms)), 6) or None


def _term_mbps(term: str) -> float:
    """A figure goes before a carrier's name: "45 Mbps DS-3" is 45."""
    rates = [
        float((x["low"] or x["number"]).replace(",", ".")) * _MBPS[x["prefix"] or ""] * _count(x)
        for x in _RATE.finditer(term)
    ]
    return min(rates or [_carrier_mbps(x) * _count(x) for x in _CARRIER.finditer(term)], default=0)


def _carrier_mbps(found: re.Match[str]) -> float:
    if found["name"]:
        return _CARRIERS[folded(found["name"])]
    return _OC_1_MBPS * int(found["level"]) * (3 if found["family"] == "stm" else 1)


def _count(found: re.Match[str]) -> int:
    return int(found["times"] or found["lanes"] or 1)
