"""From rows of traffic to demands."""

import re
from collections import Counter
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

from ezsegway.formats.limits import MAX_FLOWS, MAX_PRIORITY
from ezsegway.formats.match_values import parse_number
from ezsegway.formats.matches import FIELD_NAMES, parse_prioritised
from ezsegway.networks.hosts import Endpoints
from ezsegway.networks.quantities import VOLUME, folded, is_blank, unused_keys
from ezsegway.networks.raw_graph import Edge
from ezsegway.networks.topology import Demand
from global_ctl.errors import InputError
from global_ctl.model import MBPS, Network
from global_ctl.phrases import closest, counted, listed, within
from protocol.rules import Match

_MATCH_COLUMNS = {folded(name): name for name in (*FIELD_NAMES, "match", "priority")}
_WHOLE_NUMBER = re.compile(r"([0-9]+)(\.0*)?")


def make_demands(
    rows: list[Edge],
    network: Network,
    endpoints: Endpoints,
    unit_for: Callable[[float], str],
    assumed: list[str],
) -> tuple[Demand, ...]:
    """The demands that need a path and have one. `unit_for` is as in `Quantity.read`."""
    if len(rows) > MAX_FLOWS:
        raise InputError(f"{rows[MAX_FLOWS].place}: more than the limit of {MAX_FLOWS:,} demands")
    demands, idle, stranded = [], 0, []
    repeats: Counter[str] = Counter()
    part = {switch: n for n, members in enumerate(parts(network)) for switch in members}
    for row, volume in zip(rows, VOLUME.read(rows, assumed, unit_for), strict=True):
        with within(row.place):
            source, target = endpoints.switch(str(row.source)), endpoints.switch(str(row.target))
            if volume is None:
                raise InputError("the volume is missing")
            match, priority = _match(row.attributes)
        if source == target or not round(volume * MBPS):
            idle += 1
        elif source not in part or part[source] != part.get(target):
            stranded.append(f"{source} to {target}")
        else:
            name = row.attributes.get("id")
            demands.append(Demand(source, target, round(volume * MBPS), name, match, priority))
            repeats[f"{row.source} to {row.target}"] += not (name or match)
    _note_unused(rows, any(x.match for x in demands), assumed)
    if several := [f"{pair} has {number} rows" for pair, number in repeats.items() if number > 1]:
        assumed.append(
            "rows for one pair are separate flows, which add up; if they are different times, "
            f"title that column time, and choose one with --time: {listed(several)}"
        )
    if idle:
        assumed.append(f"left out: {counted(idle, 'demand')} of 0, or from a switch to itself")
    if stranded:
        assumed.append(f"demands between unconnected parts are left out: {listed(stranded)}")
    return tuple(demands)


def parts(network: Network) -> list[list[str]]:
    """The switches of each connected part, the largest first."""
    found: list[list[str]] = []
    seen: set[str] = set()
    for switch in network.switches:
        if switch not in seen:
            found.append(list(network.delays_from(switch)))
            seen.update(found[-1])
    return sorted(found, key=len, reverse=True)


@lru_cache(maxsize=1024)
def match_column(title: str) -> str | None:
    """The header field that a column gives, "priority", or "match" for a whole match."""
    return _MATCH_COLUMNS.get(folded(title))


def _match(cells: Mapping[str, Any]) -> tuple[Match, int]:
    """With its priority, which means nothing without a match."""
    fields: dict[str, Any] = {}
    for title, cell in cells.items():
        if (name := match_column(title)) and not is_blank(cell) and cell != "*":
            if name in fields:
                raise InputError(f"two columns give {name}")
            # pandas writes 53.0 in a column that has empty cells.
            fields[name] = whole[1] if (whole := _WHOLE_NUMBER.fullmatch(cell)) else cell
    column = fields.pop("priority", None)
    if not fields:
        return (), 0
    if "match" in fields and len(fields) > 1:
        raise InputError("give the match in one cell, or a field in each, not both")
    match, inline = parse_prioritised(fields.get("match", fields))
    priority = parse_number("priority", column, 0, MAX_PRIORITY) if column else inline
    if inline not in (None, priority):
        raise InputError(f"priority is {priority}, but {inline} in the match")
    return match, priority or 0


def _note_unused(rows: list[Edge], has_matches: bool, assumed: list[str]) -> None:
    hints = {
        key: None if match_column(key) else closest(key, _MATCH_COLUMNS.values(), cutoff=0.8)
        for key in unused_keys(rows, [VOLUME])
        if not (has_matches and match_column(key))
    }
    if hints:
        told = (f"{key} (did you mean {hint}?)" if hint else key for key, hint in hints.items())
        assumed.append(f"not used, of what the demands give: {listed(told)}")
