"""CSV lists of links and of demands."""

from collections.abc import Sequence
from pathlib import Path

from ezsegway.formats.documents import read_text
from ezsegway.networks.quantities import OF_LINKS, VOLUME, Quantity, folded
from ezsegway.networks.raw_graph import Edge, RawGraph
from ezsegway.networks.readers.tables import parse_table, settle_numbers
from global_ctl.errors import InputError
from global_ctl.names import Switches, lookalikes
from global_ctl.phrases import closest, listed, shown, within

_FIRST_ENDS = ("a", "source", "src", "from", "origin", "node1", "nodea", "switcha", "u")
_SECOND_ENDS = ("b", "target", "dst", "to", "destination", "dest", "node2", "nodeb", "switchb", "v")
_ID_TITLES = ("id", "name", "flow")


def parse_links(text: str, decimal: str | None) -> RawGraph:
    """Two rows in opposite directions are one link."""
    rows = _parse(text, OF_LINKS, decimal, "a,b,capacity_mbps,delay_ms")
    names = Switches()
    edges = [Edge(names.add(str(a)), names.add(str(b)), given, at) for a, b, given, at in rows]
    raw = RawGraph({name: {} for name in names.values()}, edges, directed=True)
    if twins := lookalikes(map(str, raw.nodes)):
        raw.assumed.append(f"these are different switches: {listed(twins)}")
    return raw


def read_demands(path: Path, encoding: str | None, decimal: str | None) -> list[Edge]:
    text = read_text(path, encoding)
    with within(path):
        rows = _parse(text, [VOLUME], decimal, "source,target,volume_mbps")
    return [
        Edge(
            a, b, {"id" if folded(k) in _ID_TITLES else k: v for k, v in x.items()}, f"{path}: {at}"
        )
        for a, b, x, at in rows
    ]


def _parse(
    text: str, quantities: Sequence[Quantity], decimal: str | None, example: str
) -> list[Edge]:
    table = parse_table(text, lambda titles: None not in _ends(titles))
    if table is None:
        if near := parse_table(text, lambda titles: _ends(titles).count(None) == 1):
            lacking = (_FIRST_ENDS, _SECOND_ENDS)[_ends(near.titles).index(None)]
            for title in near.titles:
                if meant := closest(title, lacking, cutoff=0.75):
                    raise InputError(f"unknown column {shown(title)}; did you mean {meant}?")
        raise InputError(f"no header row names the two ends; expected one such as {example}")
    if not table.rows:
        raise InputError("has a header and no rows")
    ends = [str(title) for title in _ends(table.titles)]
    others = [title for title in table.titles if title not in ends]
    settle_numbers(table, [x for each in quantities for x in _columns(others, each)], decimal)
    edges = []
    for line, cells in table.rows:
        if missing := [end for end in ends if end not in cells]:
            raise InputError(
                f"line {line}: {missing[0]} is empty; remove any line of notes, units or totals"
            )
        edges.append(Edge(cells.pop(ends[0]), cells.pop(ends[1]), cells, f"line {line}"))
    return edges


def _ends(titles: Sequence[str]) -> list[str | None]:
    by_folded = {folded(title): title for title in titles}
    return [
        next((by_folded[word] for word in words if word in by_folded), None)
        for words in (_FIRST_ENDS, _SECOND_ENDS)
    ]


def _columns(titles: Sequence[str], quantity: Quantity) -> list[str]:
    """The columns that give a quantity. With none, a title much like its own is a mistake."""
    found = [title for title in titles if folded(title) in quantity.keys]
    for title in () if found else titles:
        word = folded(title)
        begins_alike = word.startswith(tuple(x for x in quantity.words if len(x) > 4))
        if begins_alike or closest(word, quantity.keys, cutoff=0.8):
            raise InputError(f"unknown column {shown(title)}; did you mean {quantity.key}?")
    return found
