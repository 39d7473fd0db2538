"""CSV lists of links and of demands."""

from collections.abc import Sequence
from functools import partial

from ezsegway.networks.options import Options
from ezsegway.networks.quantities import OF_LINKS, VOLUME, Quantity, folded
from ezsegway.networks.raw_graph import Edge, RawGraph, in_natural_order
from ezsegway.networks.readers.tabular.tables import (
    Line,
    Table,
    first_lines,
    parse_table,
    settle_numbers,
)
from ezsegway.networks.readers.tabular.times import at_one_time
from global_ctl.errors import InputError
from global_ctl.names import Switches, lookalikes
from global_ctl.phrases import closest, listed, shown

_FIRST_ENDS = (
    *("a", "source", "src", "from", "origin", "node1", "nodea", "switcha", "u"),
    *("fromnode", "sourcenode", "srcnode"),
)
_SECOND_ENDS = (
    *("b", "target", "dst", "to", "destination", "dest", "node2", "nodeb", "switchb", "v"),
    *("tonode", "targetnode", "dstnode", "destnode", "destinationnode"),
)
_ID_TITLES = ("id", "name", "flow")
_MOST_TITLE_LINES = 5


def parse_links(text: str, decimal: str | None) -> RawGraph | None:
    """Two rows in opposite directions are one link. None if the text is no list."""
    rows = _parse(text, OF_LINKS, decimal)
    if rows is None:
        return None
    names = Switches()
    edges = [Edge(names.add(str(a)), names.add(str(b)), given, at) for a, b, given, at in rows]
    spellings = dict.fromkeys(names.values())
    raw = RawGraph({name: {} for name in in_natural_order(spellings)}, edges, directed=True)
    if twins := lookalikes(spellings):
        raw.assumed.append(f"these are different switches: {listed(twins)}")
    return raw


def has_volumes(text: str) -> bool:
    """Whether a header names two ends and a volume."""
    return any(
        _is_header(cells) and _names_any(cells, [VOLUME])
        for _, top in first_lines(text)
        for _, cells in top
    )


def parse_demands(text: str, options: Options, assumed: list[str]) -> list[Edge] | None:
    """None if the text is no list."""
    rows = _parse(text, [VOLUME], options.decimal)
    if rows is None:
        return None
    if options.order is not None:
        raise InputError("says which demand is whose; leave out --order")
    with_ids = [
        Edge(a, b, {"id" if folded(k) in _ID_TITLES else k: v for k, v in x.items()}, at)
        for a, b, x, at in rows
    ]
    return at_one_time(with_ids, options.time, assumed)


def _parse(text: str, quantities: Sequence[Quantity], decimal: str | None) -> list[Edge] | None:
    table = parse_table(text, partial(_find_header, quantities))
    if table is None:
        _refuse_misspelt_end(text)
        return None
    if not _names_any(table.titles, quantities):
        _refuse_row_as_header(table)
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


def _is_header(cells: Sequence[str]) -> bool:
    return None not in _ends(cells)


def _refuse_misspelt_end(text: str) -> None:
    for _, top in first_lines(text):
        for _, cells in top[: _MOST_TITLE_LINES + 1]:
            if (ends := _ends(cells)).count(None) == 1:
                lacking = (_FIRST_ENDS, _SECOND_ENDS)[ends.index(None)]
                for title in cells:
                    if title not in ends and (meant := closest(title, lacking, cutoff=0.75)):
                        raise InputError(f"unknown column {shown(title)}; did you mean {meant}?")


def _find_header(quantities: Sequence[Quantity], delimiter: str, top: list[Line]) -> int | None:
    """Between spaces, prose and other formats may also have two such words on one line."""
    for n, (_, cells) in enumerate(top):
        if not _is_header(cells):
            continue
        if delimiter != " ":
            return n
        above, below = ([x for _, x in part if x[0][:1] != "#"] for part in (top[:n], top[n + 1 :]))
        begins_with_ends = _is_header(cells[:2]) and all(len(x) <= len(cells) for x in below)
        is_even = bool(below) and all(len(x) == len(cells) for x in below)
        if len(above) <= _MOST_TITLE_LINES and (
            begins_with_ends or is_even or _names_any(cells, quantities)
        ):
            return n
    return None


def _names_any(titles: Sequence[str], quantities: Sequence[Quantity]) -> bool:
    return any(folded(title) in each.keys for title in titles for each in quantities)


def _refuse_row_as_header(table: Table) -> None:
    """a and b are as likely to be two switches as two titles."""
    ends = [str(title) for title in _ends(table.titles)]
    others = [title for title in table.titles if title not in ends]
    words_over_numbers = (
        not title[0].isdigit() and row.cells.get(title, "")[:1].isdigit()
        for title in others
        for row in table.rows[:1]
    )
    if any(len(end) > 1 for end in ends) or any(words_over_numbers):
        return
    names = {row.cells.get(end) for row in table.rows for end in ends}
    above = {x for _, cells in table.above if len(cells) == len(table.titles) for x in cells}
    if names & {*ends, *above} or above & {*ends} or any(x[0].isdigit() for x in others):
        raise InputError(
            f"the line with {ends[0]} and {ends[1]} may be a header or a row; put a header first "
            "that titles the two ends source and target"
        )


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
