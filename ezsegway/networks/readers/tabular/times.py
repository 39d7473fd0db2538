"""Choosing one time from traffic that was measured at several."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence

from ezsegway.networks.demands import match_column
from ezsegway.networks.quantities import VOLUME, folded
from ezsegway.networks.raw_graph import Edge
from global_ctl.errors import InputError
from global_ctl.phrases import counted, listed, shown

_TITLES = {
    *("time", "timestamp", "datetime", "date", "day", "hour", "minute", "t", "ts", "epoch"),
    *("interval", "period", "slot", "timeslot", "step", "timestep", "snapshot"),
    *("times", "timems", "timeutc"),
}


def choose(
    labels: Sequence[str], time: str | None, total: Callable[[int], float], assumed: list[str]
) -> int:
    """The index of a time, by its label, its number from 1, or "peak" for the greatest total."""
    if time is None:
        assumed.append(
            f"of {counted(len(labels), 'time')} the first is taken; choose one with --time, "
            f"from {labels[0]} to {labels[-1]}, or --time peak"
        )
        return 0
    if time in labels:
        return labels.index(time)
    if time == "peak":
        index = max(range(len(labels)), key=total)
        assumed.append(f"the traffic is greatest at time {labels[index]}, which is taken")
        return index
    numbers = [str(n + 1) for n in range(len(labels))]
    if time in numbers and not any(label.isdigit() for label in labels):
        return numbers.index(time)
    raise InputError(f"has no time {shown(time)}; give peak, or one of {listed(labels)}")


def at_one_time(rows: list[Edge], time: str | None, assumed: list[str]) -> list[Edge]:
    """The rows of one time, if a column gives times and a demand comes at several."""
    titles = dict.fromkeys(title for row in rows for title in row.attributes)
    columns = [title for title in titles if folded(title) in _TITLES]
    if not columns:
        if time is not None:
            raise InputError("has no column of times for --time to choose from; title it time")
        return rows
    by_time: dict[str, list[Edge]] = defaultdict(list)
    for row in rows:
        label = " ".join(row.attributes[x] for x in columns if x in row.attributes)
        rest = {title: cell for title, cell in row.attributes.items() if title not in columns}
        by_time[label].append(row._replace(attributes=rest))
    if time is None:
        uses = Counter(x for group in by_time.values() for x in dict.fromkeys(map(_demand, group)))
        several = [f"{a} to {b} has {n} rows" for (a, b, *_), n in uses.items() if n > 1]
        if not several:
            return rows
        assumed.append(f"a pair's rows are different times, and do not add up: {listed(several)}")
    if "" in by_time:
        raise InputError(f"{by_time[''][0].place}: {columns[0]} is empty")
    groups = list(by_time.values())

    def total(index: int) -> float:
        return sum(filter(None, VOLUME.read(groups[index], [], lambda _: VOLUME.unit)))

    return groups[choose(list(by_time), time, total, assumed)]


def _demand(row: Edge) -> tuple[object, ...]:
    """What tells one demand from another."""
    return row.source, row.target, *(x for x in row.attributes.items() if match_column(x[0]))
