"""Reports: each one HTML file that works offline."""

from collections.abc import Iterable
from os import PathLike

from ezsegway.auditor.verdict import Verdict
from ezsegway.report.page import check_destination, data_block, write_page
from ezsegway.result import Result
from global_ctl.errors import InputError

__all__ = ["Report", "check_destination", "write_report"]

_SCRIPTS = ("update.js", "map.js", "timeline.js", "panels.js", "tables.js", "player.js")


class Report:
    """Updates gathered for one page. Only what the page shows of each is kept."""

    def __init__(self) -> None:
        self._index: list[tuple[str, str | None, str]] = []
        self._blocks: list[str] = []

    def add(self, update: Result | Verdict) -> None:
        from ezsegway.report.data import describe  # brings numpy

        strategy = update.strategy if isinstance(update, Result) else None
        self._index.append((update.scenario.name, strategy, update.status))
        self._blocks.append(data_block(describe(update)))

    def write(self, path: str | PathLike[str]) -> None:
        if not self._index:
            raise InputError("a report needs at least one result")
        blocks = [data_block(self._index), *self._blocks]
        write_page(path, self._index[0][0], "update.html", _SCRIPTS, blocks)


def write_report(
    updates: Result | Verdict | Iterable[Result | Verdict], path: str | PathLike[str]
) -> None:
    """Write a page that plays and explains one update, or each of several."""
    report = Report()
    for update in [updates] if isinstance(updates, Result | Verdict) else updates:
        report.add(update)
    report.write(path)
