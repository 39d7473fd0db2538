"""Traffic matrices: square, with names or without, and one a line. A row is a source."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from ezsegway.formats.documents import read_text
from ezsegway.networks.hosts import Endpoints
from ezsegway.networks.options import Options
from ezsegway.networks.quantities import BITS, VOLUME, folded, is_blank
from ezsegway.networks.raw_graph import Edge, RawTraffic
from ezsegway.networks.readers.tabular import tables, times
from ezsegway.networks.readers.tabular.tables import Line, Row, Table
from global_ctl.errors import InputError
from global_ctl.phrases import counted, listed, shown

_Pairs = list[tuple[int, str, str, str]]
"""Each cell's line, source, target and text."""

_NUMBER = re.compile(r"[-+]?[\d.,]*\d\.?([eE][-+]?\d+)?")


def parse(
    text: str, endpoints: Endpoints, order: list[str] | None, options: Options, assumed: list[str]
) -> RawTraffic | None:
    """None if the text is no matrix."""
    tops = dict(tables.first_lines(text))
    for delimiter, top in tops.items():
        for n in range(len(top) - 1):
            if _is_header(top[n].cells, top[n + 1 :], endpoints):
                refuse_choices(options)
                lines = [x for x in tables.lines(text, delimiter) if x.number >= top[n].number]
                return RawTraffic(_named(_without_notes(lines), delimiter, endpoints, options))
    widths = {x: len(y.cells) for x, top in tops.items() for y in top[::-1] if _is_numbers(y)}
    if not widths:
        return None
    # Decimal commas also cut a line into numbers, but seldom into as many as fit.
    sizes = [len(x) ** power for x in _orders(endpoints, order) for power in (1, 2)]
    delimiter = max(widths, key=lambda x: (widths[x] in sizes, widths[x]))
    lines = _without_notes(list(tables.lines(text, delimiter)))
    first = next(n for n, line in enumerate(lines) if _is_numbers(line))
    if first and len(lines[first - 1].cells) >= widths[delimiter] - 1:
        raise InputError(
            f"line {lines[first - 1].number}: this header names neither the two ends of a demand, "
            "as source,target,volume_mbps does, nor the network's switches"
        )
    return _unnamed(lines[first:], delimiter, endpoints, order, options, assumed)


def read_order(path: Path, endpoints: Endpoints, encoding: str | None) -> list[str]:
    """One name a line, as in a YATES `.hosts` file."""
    names = [line.strip() for line in read_text(path, encoding).split("\n") if line.strip()]
    if twice := [name for name, uses in Counter(names).items() if uses > 1]:
        raise InputError(f"{path}: {shown(twice[0])} is listed twice")
    if not any(map(endpoints.names.knows, names)):
        raise InputError(f"{path}: no line is the name of a switch or host of the network")
    return names


def refuse_choices(options: Options) -> None:
    """For a file that has one time, and says which demand is whose."""
    if options.time is not None:
        raise InputError("holds the traffic of one time only; leave out --time")
    if options.order is not None:
        raise InputError("says which demand is whose; leave out --order")


def _is_numbers(line: Line) -> bool:
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in line.cells)
    return numbers > max(1, sum(not is_blank(cell) for cell in line.cells) * 0.6)


def _without_notes(lines: list[Line]) -> list[Line]:
    return [line for n, line in enumerate(lines) if not n or not line.cells[0].startswith("#")]


def _is_header(cells: Sequence[str], below: Sequence[Line], endpoints: Endpoints) -> bool:
    def mostly_known(names: Sequence[str]) -> bool:
        return sum(map(endpoints.names.knows, set(names))) > len(names) / 2

    columns = _columns(cells, endpoints)
    if len(columns) < 2 or not mostly_known(columns):
        return False
    sources = [line.cells[0] for line in below if not line.cells[0].startswith("#")]
    if not _NUMBER.fullmatch(cells[0]):
        has_corner = len(columns) < len(cells)
        return mostly_known(sources) or (not has_corner and _is_numbers(below[0]))
    # Where names are numbers, a row of volumes may look like them. A header is a row too many.
    whole = len(columns) == len(endpoints.hosts or endpoints.nodes)
    return whole and len(below[0].cells) > len(columns) and set(sources) <= set(columns)


def _columns(header: Sequence[str], endpoints: Endpoints) -> Sequence[str]:
    """The names, without the cell in the corner."""
    has_corner = not endpoints.names.knows(header[0]) or header[0] in header[1:]
    return header[has_corner:]


def _named(lines: list[Line], delimiter: str, endpoints: Endpoints, options: Options) -> list[Edge]:
    header, *rows = (x for n, x in enumerate(lines) if not n or x.cells != lines[0].cells)
    targets = _columns(header.cells, endpoints)
    has_corner = len(targets) < len(header.cells)
    if not has_corner and all(len(x.cells) == len(targets) for x in rows):
        if len(rows) != len(targets):
            raise InputError(f"has {len(targets)} columns, and {counted(len(rows), 'row')}")
        rows = [Line(x.number, [name, *x.cells]) for name, x in zip(targets, rows, strict=True)]
    for kind, names in (("columns", targets), ("rows", [x.cells[0] for x in rows])):
        if twice := [name for name, uses in Counter(names).items() if uses > 1]:
            raise InputError(f"two {kind} have the name {shown(twice[0])}")
    pairs: _Pairs = []
    for number, (source, *cells) in rows:
        # Between spaces an empty cell leaves no trace, so a short row cannot be placed.
        if len(cells) > len(targets) or (len(cells) < len(targets) and delimiter == " "):
            raise InputError(f"line {number}: has {len(cells)} volumes, for {len(targets)} columns")
        pairs += [(number, source, *x) for x in zip(targets, cells, strict=False)]
    corner = header.cells[0] if has_corner else ""
    titles = (corner, f"volume {corner}", "volume " + "".join(re.findall(r"[(\[].*", corner)))
    title = next((x for x in titles if VOLUME.keys.get(folded(x))), "volume")
    return _edges(pairs, title, delimiter, options)


def _unnamed(
    lines: list[Line],
    delimiter: str,
    endpoints: Endpoints,
    order: list[str] | None,
    options: Options,
    assumed: list[str],
) -> RawTraffic:
    width = len(lines[0].cells)
    for number, cells in lines:
        if len(cells) != width:
            raise InputError(f"line {number}: has {len(cells)} numbers, and the first has {width}")
    names = _fitting(width, len(lines), endpoints, order)
    if not order:
        assumed.append(
            f"the matrix names no rows, so they are taken to be {listed(names)}; "
            "--order gives others"
        )
    if absent := [name for name in names if not endpoints.names.knows(name)]:
        assumed.append(f"not in the network, and left out of the matrix: {listed(absent)}")

    def edges(matrix: Sequence[Line]) -> list[Edge]:
        cells = ((number, cell) for number, row in matrix for cell in row)
        pairs = [
            (number, a, b, cell)
            for a in names
            for b, (number, cell) in zip(names, islice(cells, len(names)), strict=True)
            if endpoints.names.knows(a) and endpoints.names.knows(b)
        ]
        return _edges(pairs, "volume", delimiter, options)

    def total(index: int) -> float:
        rows = [x for x in edges([lines[index]]) if x.source != x.target]
        return sum(filter(None, VOLUME.read(rows, [], lambda _: BITS)))

    if width == len(names):
        if options.time is not None:
            refuse_choices(options)
        return RawTraffic(edges(lines))
    labels = [str(n + 1) for n in range(len(lines))]
    time = "1" if len(lines) == 1 and options.time is None else options.time
    return RawTraffic(edges([lines[times.choose(labels, time, total, assumed)]]), BITS)


def _orders(endpoints: Endpoints, order: list[str] | None) -> Iterator[Sequence[str]]:
    yield from [order] if order else filter(None, (list(endpoints.hosts), endpoints.nodes))


def _fitting(
    width: int, height: int, endpoints: Endpoints, order: list[str] | None
) -> Sequence[str]:
    """The names of the rows of a matrix of this shape."""
    for names in _orders(endpoints, order):
        if width == len(names) ** 2 or width == height == len(names):
            return names
    size, side = len(next(_orders(endpoints, order))), math.isqrt(width)
    has = (
        f"--order lists {size}"
        if order
        else f"the network has {counted(size, 'host' if endpoints.hosts else 'node')}"
    )
    if side**2 == width or width == height:
        raise InputError(
            f"is a matrix for {width if width == height else side} nodes, and {has}; "
            "list the names of its rows, one a line, in a file for --order"
        )
    raise InputError(
        f"has {counted(height, 'line')} of {width} numbers, and {has}: a matrix has {size} lines "
        f"of {size}, or {size**2} on a line, and a list has a header such as source,target,mbps"
    )


def _edges(pairs: _Pairs, title: str, delimiter: str, options: Options) -> list[Edge]:
    """An empty cell is no demand, and nor is the 0 from a node to itself."""
    pairs = [
        x for x in pairs if not is_blank(x[3]) and not (x[1] == x[2] and not x[3].strip("0.,"))
    ]
    rows = [Row(number, {title: cell}) for number, _, _, cell in pairs]
    tables.settle_numbers(Table([title], rows, delimiter, []), [title], options.decimal)
    return [
        Edge(a, b, row.cells, f"line {number}, {a} to {b}")
        for (number, a, b, _), row in zip(pairs, rows, strict=True)
    ]
