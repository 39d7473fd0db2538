"""CSV as spreadsheets save it: any delimiter, titles above the header, and either decimal mark."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from ezsegway.formats.limits import MAX_CSV_LINES
from global_ctl.errors import InputError
from global_ctl.phrases import shown

_DELIMITERS = ",;\t| "
_HEADER_WITHIN = 50
_NUMBER = re.compile(r"([-+]?[\d.,' \u2019\xa0\u202f]*\d)(.*)", re.DOTALL)
_SPACED = re.compile(r"(?<=\d)[' \u2019\xa0\u202f](?=\d{3}(?!\d))")
_WRITTEN_WITH = {
    ".": re.compile(r"[-+]?(\d*|[1-9]\d{0,2}(,\d{3})+)(\.\d+)?"),
    ",": re.compile(r"[-+]?(\d*|[1-9]\d{0,2}(\.\d{3})+)(,\d+)?"),
}


class Line(NamedTuple):
    number: int
    cells: list[str]
    """Up to the last that is not empty."""


class Row(NamedTuple):
    line: int
    cells: dict[str, str]
    """By the column's title. Empty cells are left out."""


class Table(NamedTuple):
    titles: list[str]
    rows: list[Row]
    delimiter: str
    above: list[Line]
    """The lines before the header."""


def parse_table(text: str, find_header: Callable[[str, list[Line]], int | None]) -> Table | None:
    """The rows under a header; None if `find_header` picks none from any of `first_lines`."""
    for delimiter, top in first_lines(text):
        if (start := find_header(delimiter, top)) is not None:
            header = top[start].cells
            titles = [title.lstrip("# ") for title in header]
            if twice := [x for x, uses in Counter(titles).items() if x and uses > 1]:
                raise InputError(f"two columns have the title {shown(twice[0])}")
            below = islice(lines(text, delimiter), start + 1, None)
            rows = [_row(n, cells, titles) for n, cells in below if cells != header]
            return Table([x for x in titles if x], [x for x in rows if x], delimiter, top[:start])
    return None


def first_lines(text: str) -> Iterator[tuple[str, list[Line]]]:
    """Each delimiter, with the lines among which a header may be."""
    if text.count("\n") > MAX_CSV_LINES:
        raise InputError(f"more than the limit of {MAX_CSV_LINES:,} lines")
    for delimiter in _DELIMITERS:
        top: list[Line] = []
        with suppress(InputError):
            top.extend(islice(lines(text, delimiter), _HEADER_WITHIN))
        yield delimiter, top


def lines(text: str, delimiter: str) -> Iterator[Line]:
    """Those that are not empty. Where spaces part the cells, so do tabs."""
    source = io.StringIO(text.replace("\t", " ") if delimiter == " " else text)
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [_trimmed(cell) for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Line(reader.line_num, cells)
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: not valid CSV: {error}") from None


def _trimmed(cell: str) -> str:
    """Also without a byte-order mark from a file joined on, or Excel's wrapping of text."""
    cell = cell.strip().strip("\ufeff\u200b")
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def _row(line: int, cells: Sequence[str], titles: Sequence[str]) -> Row | None:
    if cells[0].startswith("#") and (cells[0].startswith("# ") or not any(cells[1:])):
        return None
    if any("\n" in cell for cell in cells) and len(cells) < len(titles):
        raise InputError(f"line {line}: a quote opened on an earlier line is never closed")
    last = max(n for n, title in enumerate(titles) if title)
    if any(cells[last + 1 :]):
        raise InputError(
            f"line {line}: more cells than the header has titles; "
            "put quotes around a name or number that holds the delimiter"
        )
    return Row(line, {x: cell for x, cell in zip(titles, cells, strict=False) if x and cell})


def settle_numbers(table: Table, columns: Sequence[str], decimal: str | None) -> None:
    """Rewrite the numbers in `columns` with a decimal point and no grouping.

    1.250 and 1,250 can each be read in two ways. `decimal` decides, or else the other numbers.
    """
    numbers = [
        (row, column, _SPACED.sub("", found[1]), found[2])
        for row in table.rows
        for column in columns
        if (found := _NUMBER.fullmatch(row.cells.get(column, "")))
    ]
    readings = {
        digits: [mark for mark, form in _WRITTEN_WITH.items() if form.fullmatch(digits)]
        for _, _, digits, _ in numbers
    }
    seen = {marks[0] for marks in readings.values() if len(marks) == 1}
    usual = decimal or (seen.pop() if len(seen) == 1 else None)
    for row, column, digits, unit in numbers:
        marks = readings[digits]
        if not marks or not re.search(r"[.,]", digits):
            row.cells[column] = digits + unit if marks else row.cells[column]
            continue
        plain_csv = table.delimiter in ", " and "," not in digits
        mark = marks[0] if len(marks) == 1 else usual or ("." if plain_csv else None)
        if mark is None or mark != (decimal or mark):
            cause = (
                f'does not have the decimal mark "{decimal}"'
                if mark
                else "may have a decimal mark or a thousands separator; "
                'give the decimal mark with --decimal "." or --decimal ","'
            )
            raise InputError(f"line {row.line}: {column}: {shown(row.cells[column])} {cause}")
        grouping = "," if mark == "." else "."
        row.cells[column] = digits.replace(grouping, "").replace(mark, ".") + unit
