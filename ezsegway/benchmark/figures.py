"""What a benchmark measured, and what that comes to for each strategy."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from statistics import fmean
from typing import Any

from ezsegway.result import Result, Status
from ezsegway.simulator import Conditions
from global_ctl.planning.capacity_floor import forced_ms

BENCH_FORMAT = 1

MEASURES = {
    "update_ms": "update time, ms",
    "flow_ms": "time for each flow, ms",
    "plan_ms": "planning time, ms",
    "messages": "messages between switches",
    "datagrams": "datagrams between switches",
    "controller_messages": "controller messages",
    "transmissions": "transmissions in all",
    "rule_changes": "rule changes",
    "extra_rules": "extra rules",
    "splits": "segments split",
}
"""The attributes of a `Sample` that are compared, with a label for each."""


@dataclass(frozen=True)
class Sample:
    """One update by one strategy. Unlike a `Result`, it is small enough to keep by the thousand."""

    name: str
    strategy: str
    status: Status
    update_ms: float | None
    floor_ms: float
    plan_ms: float
    messages: int
    datagrams: int
    controller_messages: int
    rule_changes: int
    extra_rules: int
    splits: int
    violations: int
    reason: str | None = None
    flow_ms: tuple[float, ...] = field(default=(), repr=False)
    """For each flow that changed, when its last rule did."""
    capacity_floor_ms: float = 0.0

    @classmethod
    def of(cls, result: Result) -> "Sample":
        facts = result.to_dict()
        counts = ("messages", "datagrams", "controller_messages", "extra_rules", "splits")
        return cls(
            name=result.scenario.name,
            strategy=result.strategy,
            status=result.status,
            **{key: facts[key] for key in ("update_ms", "floor_ms", "plan_ms")},
            **{key: facts.get(key, 0) for key in counts},
            rule_changes=sum(x.t_ms is not None for x in result.run.changes) if result.run else 0,
            violations=len(result.violations),
            reason=result.reason,
            flow_ms=tuple(result.audit.flow_ms.values()) if result.audit else (),
            capacity_floor_ms=round(max(facts["floor_ms"], forced_ms(result.scenario)), 6),
        )

    @property
    def transmissions(self) -> int:
        """Everything sent by anyone, after batching."""
        return self.datagrams + self.controller_messages

    def to_dict(self) -> dict[str, Any]:
        """One flat row, with the flows' times as their mean and their largest."""
        later = "flow_ms", "reason", "capacity_floor_ms"
        row = {key: value for key, value in vars(self).items() if key not in later}
        return row | {
            "status": self.status.value,
            "transmissions": self.transmissions,
            "flow_mean_ms": round(fmean(self.flow_ms), 6) if self.flow_ms else None,
            "flow_max_ms": round(max(self.flow_ms), 6) if self.flow_ms else None,
            "reason": self.reason,
            "capacity_floor_ms": self.capacity_floor_ms,
        }


@dataclass(frozen=True)
class Spread:
    """A measure's mean, percentiles and maximum. Percentiles are interpolated, as in NumPy."""

    mean: float
    p50: float
    p90: float
    p99: float
    max: float

    @classmethod
    def of(cls, values: Iterable[float]) -> "Spread":
        ordered = sorted(values)

        def percentile(share: float) -> float:
            index, part = divmod(share * (len(ordered) - 1), 1)
            nearest = ordered[int(index) : int(index) + 2]
            return nearest[0] + part * (nearest[-1] - nearest[0])

        figures = fmean(ordered), *map(percentile, (0.5, 0.9, 0.99)), ordered[-1]
        return cls(*(round(figure, 6) for figure in figures))


@dataclass(frozen=True)
class Summary:
    """One strategy's figures over all the updates of a benchmark."""

    strategy: str
    outcomes: Mapping[str, int]
    """How many of all the updates ended with each status."""
    violations: int
    """In all the updates."""
    over_floor: float | None
    """Mean update time over mean floor, in the compared updates."""
    spreads: Mapping[str, Spread]
    """For each of `MEASURES` that has any value in the compared updates."""
    over_capacity_floor: float | None = None
    """Mean update time over mean capacity floor, in the compared updates."""


@dataclass(frozen=True, repr=False)
class Benchmark:
    """The measurements of several strategies on the same updates."""

    samples: Mapping[str, Sequence[Sample]]
    """For each strategy, one for each update, in the same order."""
    conditions: Conditions

    def __repr__(self) -> str:
        return f"<Benchmark of {', '.join(self.strategies)} on {self.updates} updates>"

    @property
    def strategies(self) -> tuple[str, ...]:
        return tuple(self.samples)

    @property
    def updates(self) -> int:
        return len(self.samples[self.strategies[0]])

    @cached_property
    def compared(self) -> tuple[int, ...]:
        """The indices of the updates that every strategy ran to the end, safely or not.

        Otherwise a strategy would look quicker for giving up on the hard ones. One that finished
        none has no say, and no figures.
        """
        finished = [
            {index for index, sample in enumerate(samples) if sample.update_ms is not None}
            for samples in self.samples.values()
        ]
        return tuple(sorted(set.intersection(*filter(None, finished)))) if any(finished) else ()

    def values(self, strategy: str, measure: str) -> list[float]:
        """One of `MEASURES`, or either floor, in the compared updates: the points of a CDF."""
        chosen = (self.samples[strategy][index] for index in self.compared)
        found = [getattr(sample, measure) for sample in chosen if sample.update_ms is not None]
        return [ms for each in found for ms in each] if measure == "flow_ms" else found

    @cached_property
    def floors(self) -> list[float]:
        """The floor of each compared update."""
        return max((self.values(strategy, "floor_ms") for strategy in self.strategies), key=len)

    @cached_property
    def capacity_floors(self) -> list[float]:
        """The capacity floor of each compared update."""
        return max((self.values(name, "capacity_floor_ms") for name in self.strategies), key=len)

    @cached_property
    def summaries(self) -> dict[str, Summary]:
        return {strategy: self._summarize(strategy) for strategy in self.strategies}

    @property
    def basis(self) -> str:
        """A sentence on which updates the figures are for, to print beside them."""
        if len(self.compared) == self.updates:
            return f"Figures are for all updates ({self.updates})."
        return (
            f"Outcomes and violations are for all updates ({self.updates}); other figures are for "
            f"the {len(self.compared)} that each strategy with figures ran to the end."
        )

    def rows(self) -> list[dict[str, Any]]:
        """A flat row for each update and strategy, as a data frame or a CSV file would have."""
        compared = set(self.compared)
        return [
            sample.to_dict() | {"compared": index in compared and sample.update_ms is not None}
            for index, samples in enumerate(zip(*self.samples.values(), strict=True))
            for sample in samples
        ]

    def to_dict(self) -> dict[str, Any]:
        """The object that `bench --json` prints."""
        return {
            "format": BENCH_FORMAT,
            "updates": self.updates,
            "compared": len(self.compared),
            "conditions": asdict(self.conditions),
            "floor_ms": asdict(Spread.of(self.floors)) if self.floors else None,
            "capacity_floor_ms": asdict(Spread.of(self.capacity_floors)) if self.floors else None,
            "summaries": [asdict(summary) for summary in self.summaries.values()],
            "runs": self.rows(),
        }

    def _summarize(self, strategy: str) -> Summary:
        samples = self.samples[strategy]
        statuses = Counter(sample.status for sample in samples)

        def over(floor: str) -> float | None:
            total = sum(self.values(strategy, floor))
            return round(sum(self.values(strategy, "update_ms")) / total, 6) if total else None

        return Summary(
            strategy,
            {status.value: statuses[status] for status in Status},
            sum(sample.violations for sample in samples),
            over("floor_ms"),
            {name: Spread.of(x) for name in MEASURES if (x := self.values(strategy, name))},
            over("capacity_floor_ms"),
        )
