"""The names and places of a raw's nodes."""

import math
from collections import Counter
from collections.abc import Hashable, Mapping
from typing import Any

from ezsegway.formats.fields import as_text
from ezsegway.networks.quantities import folded
from ezsegway.networks.raw_graph import RawGraph
from ezsegway.workloads.networks import Position
from global_ctl.phrases import counted, listed


def name_switches(raw: RawGraph) -> dict[Hashable, str]:
    """Each node's label, or else its id. Nodes that share a label get their ids after it."""
    ids = {node: str(as_text(node)) for node in raw.nodes}
    labels = {node: _label(given) or ids[node] for node, given in raw.nodes.items()}
    uses = Counter(labels.values())
    names, taken = {}, set(uses)
    for node, label in labels.items():
        name = label
        while uses[label] > 1 and name in taken:
            name += f"#{ids[node]}"
        names[node] = name
        taken.add(name)
    if renamed := [names[node] for node, label in labels.items() if uses[label] > 1]:
        raw.assumed.append(f"nodes that share a label have their ids added: {listed(renamed)}")
    return names


def place_switches(raw: RawGraph, names: Mapping[Hashable, str]) -> dict[str, Position]:
    """Longitude and latitude for the nodes that have them."""
    found = {names[node]: _position(given) for node, given in raw.nodes.items()}
    places = {name: place for name, place in found.items() if place}
    if outside := [name for name, place in places.items() if not on_earth(place)]:
        raw.assumed.append(
            f"coordinates are not used: those of {counted(len(outside), 'node')} are not a "
            f"longitude and latitude ({listed(outside)})"
        )
        return {}
    return places


def on_earth(place: Position) -> bool:
    return abs(place[0]) <= 180 and abs(place[1]) <= 90


def _label(attributes: Mapping[str, Any]) -> str:
    value = _first(attributes, "label", "name")
    return "" if value is None else str(as_text(value)).strip()


def _position(attributes: Mapping[str, Any]) -> Position | None:
    pair = _first(attributes, "longitude", "lon", "lng"), _first(attributes, "latitude", "lat")
    try:
        longitude, latitude = map(float, _first(attributes, "pos") if None in pair else pair)
    except (TypeError, ValueError, OverflowError):
        return None
    return (longitude, latitude) if math.isfinite(longitude + latitude) else None


def _first(attributes: Mapping[str, Any], *keys: str) -> Any:
    given = {folded(key): value for key, value in attributes.items()}
    return next((given[key] for key in keys if given.get(key) is not None), None)
