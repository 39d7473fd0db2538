"""The trace file: JSON Lines, one line for each rule at the moment it takes effect."""

import json
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from ezsegway.formats.documents import read_text
from ezsegway.formats.fields import Numeral, as_text
from ezsegway.formats.limits import MAX_AMOUNT
from global_ctl.errors import InputError
from global_ctl.model import Node, Scenario
from global_ctl.phrases import closest, shown, suggestion, within
from protocol.rules import Hop, Rule, RuleChange

TRACE_FORMAT = 1

_KEYS = {"t_ms", "switch", "flow", "tag", "next", "to", "share", "format"}
_SHARE_TOLERANCE = 1e-3
"""For each hop, so that three shares of 0.333 make a whole."""
_WEIGHT_OF_ONE = 10**15
"""Fine enough that no share is rounded to the harm of a full link."""


def write_trace(changes: Iterable[RuleChange], path: str | PathLike[str]) -> None:
    """Every line must be a rule, so the first one also carries the format's version."""
    version = {"format": TRACE_FORMAT}
    with Path(path).open("w", encoding="utf-8") as file:
        for t_ms, switch, (flow, tag, hops) in changes:
            total = sum(hop.weight for hop in hops)
            onward = [{"to": hop.to, "share": hop.weight / total, "tag": hop.tag} for hop in hops]
            line = {"t_ms": t_ms, "switch": switch, "flow": flow, "tag": tag, "next": onward}
            file.write(json.dumps(line | version) + "\n")
            version = {}


def read_trace(path: str | PathLike[str], scenario: Scenario) -> list[RuleChange]:
    """The rules at the start, then each change in order of time. Raises `InputError`."""
    text = read_text(Path(path))
    reader = _Reader(scenario)
    changes: list[RuleChange] = []
    with within(path):
        # Not splitlines(), which would also cut at the separators that a name may hold.
        for number, line in enumerate(text.split("\n"), 1):
            if not line or line.isspace():
                continue
            try:
                change = reader.change(_parse(line))
                if change.t_ms is None and changes and changes[-1].t_ms is not None:
                    raise InputError("the rules at the start, with t_ms null, must come first")
            except InputError as error:
                raise InputError(f"line {number}: {error}") from None
            changes.append(change)
        if not changes and any(flow.old for flow in scenario.flows):
            raise InputError("the file is empty; a trace begins with the rules in force")
    return sorted(changes, key=lambda change: -1 if change.t_ms is None else change.t_ms)


def _parse(line: str) -> dict[str, Any]:
    expected = "a trace has one whole JSON object on each line"
    if line.lstrip().startswith("["):
        raise InputError(f"found a list; {expected}")
    try:
        entry = _DECODER.decode(line)
    except json.JSONDecodeError as error:
        if error.pos >= len(line.rstrip()) or error.msg.startswith("Unterminated"):
            raise InputError(f"the line ends inside an object; {expected}") from None
        raise InputError(f"column {error.colno}: not valid JSON; {expected}") from None
    except InputError:
        raise
    except (ValueError, RecursionError):
        raise InputError("a number is too long, or the nesting too deep") from None
    if not isinstance(entry, dict):
        raise InputError(f"found {shown(entry)}; {expected}")
    return entry


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entry = dict(pairs)
    if len(entry) < len(pairs):
        raise InputError("a key is given twice")
    return entry


_DECODER = json.JSONDecoder(object_pairs_hook=_object, parse_float=Numeral)


class _Reader:
    def __init__(self, scenario: Scenario) -> None:
        self._neighbours = scenario.network.neighbours
        self._last = {flow.id: flow.ends[1] for flow in scenario.flows}
        self._switches, self._flows = _spellings(self._neighbours), _spellings(self._last)

    def change(self, entry: Mapping[str, Any]) -> RuleChange:
        if (version := entry.get("format", TRACE_FORMAT)) != TRACE_FORMAT:
            newer = type(version) is int and version > TRACE_FORMAT
            advice = "upgrade ezsegway" if newer else f"expected {TRACE_FORMAT}"
            raise InputError(f"this release cannot read trace format {shown(version)}; {advice}")
        onward, t_ms = _value(entry, "next"), _value(entry, "t_ms")
        if t_ms is not None:
            t_ms = _number(entry, "t_ms", MAX_AMOUNT)
        switch = _name(entry, "switch", "switch", self._switches)
        flow = _name(entry, "flow", "flow", self._flows)
        if not isinstance(onward, list) or not all(isinstance(hop, dict) for hop in onward):
            raise InputError('next: expected a list of objects such as {"to": "s2", "share": 1}')
        if onward and switch == self._last[flow]:
            raise InputError(f"flow {flow} ends at {switch}, which delivers it and has no line")
        return RuleChange(t_ms, switch, Rule(flow, _tag(entry), self._hops(switch, onward)))

    def _hops(self, switch: str, entries: list[dict[str, Any]]) -> tuple[Hop, ...]:
        shares: dict[Node, float] = {}
        for entry in entries:
            to = _name(entry, "to", "switch", self._switches)
            if to not in self._neighbours[switch]:
                raise InputError(f"the scenario has no link {switch}-{to}")
            node = to, _tag(entry)
            alone = len(entries) == 1 and "share" not in entry
            share = 1 if alone else _number(entry, "share", 1 + _SHARE_TOLERANCE)
            shares[node] = shares.get(node, 0) + share
        if entries and abs(sum(shares.values()) - 1) > _SHARE_TOLERANCE * len(entries):
            raise InputError(f"the shares sum to {sum(shares.values()):g}, not 1")
        return tuple(
            [Hop(*node, max(1, round(x * _WEIGHT_OF_ONE))) for node, x in shares.items() if x]
        )


def _spellings(names: Collection[str]) -> dict[str, str]:
    """Each name under itself and its composed form: an accent may be one character or two."""
    return {unicodedata.normalize("NFC", name): name for name in names} | {x: x for x in names}


def _value(entry: Mapping[str, Any], key: str) -> Any:
    if key not in entry:
        close = closest(key, entry.keys() - _KEYS)
        hint = f"; is {shown(close)} meant for it?" if close else ""
        raise InputError(f"the key {shown(key)} is missing{hint}")
    return entry[key]


def _name(entry: Mapping[str, Any], key: str, kind: str, known: Mapping[str, str]) -> str:
    name = as_text(_value(entry, key))
    if not isinstance(name, str):
        raise InputError(f"{key}: expected the name of a {kind}, not {shown(name)}")
    if spelling := known.get(name) or known.get(unicodedata.normalize("NFC", name)):
        return spelling
    raise InputError(f"the scenario has no {kind} {shown(name)}{suggestion(name, known.values())}")


def _number(entry: Mapping[str, Any], key: str, most: float) -> float:
    value = _value(entry, key)
    if type(value) not in (int, Numeral) or not 0 <= value <= most:
        raise InputError(f"{key}: expected a number from 0 to {most:,.0f}, not {shown(value)}")
    return float(value)


def _tag(entry: Mapping[str, Any]) -> int:
    tag = entry.get("tag", 0)
    # Other keys are allowed, but to pass over this one would audit another trace than was meant.
    if "tag" not in entry and (key := next((x for x in entry if x.strip().lower() == "tag"), "")):
        raise InputError(f'the key {shown(key)} must be written "tag"')
    if type(tag) not in (int, Numeral) or not 0 <= tag < 2**53 or tag % 1:
        raise InputError(f"tag: expected a whole number from 0, not {shown(tag)}")
    return int(tag)
