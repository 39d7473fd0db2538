"""Running each strategy on each update."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future
from dataclasses import replace

from ezsegway.benchmark.figures import Benchmark, Sample
from ezsegway.simulator import Conditions
from ezsegway.updates import simulate
from global_ctl.errors import InputError
from global_ctl.model import Scenario
from global_ctl.options import Options
from global_ctl.strategies import settings_of

DEFAULT_STRATEGIES = ("segway", "paper", "centralized")

_MOST_PENDING = 1024
"""Updates handed to an executor and not yet collected. A study may have more than fit in memory."""

_Task = tuple[Scenario, Mapping[str, Options], Conditions]


def bench(
    scenarios: Iterable[Scenario],
    strategies: str | Sequence[str] = DEFAULT_STRATEGIES,
    *,
    options: Options | None = None,
    conditions: Conditions | None = None,
    executor: Executor | None = None,
    progress: Callable[[], object] | None = None,
) -> Benchmark:
    """Simulate and audit every update with every strategy.

    Each setting in `options` goes to the strategies that have it. The nth update runs with the
    seed plus n, counting from 0: its stragglers differ from the last update's, but are the same
    for every strategy.

    With an `executor`, each update is one of its tasks, and the results are the same. `plan_ms` is
    a whole process's CPU time, so it holds only if each worker is a process with one thread.
    `progress` is called once for each update that has been run.
    """
    conditions = conditions or Conditions()
    names = [strategies] if isinstance(strategies, str) else strategies
    chosen = _share_out(options or Options(), names)
    tasks = (
        (scenario, chosen, replace(conditions, seed=seed))
        for seed, scenario in enumerate(scenarios, conditions.seed)
    )
    samples: dict[str, list[Sample]] = {strategy: [] for strategy in chosen}
    for row in _run_on(executor, tasks) if executor else (_run(*task) for task in tasks):
        for strategy, sample in zip(chosen, row, strict=True):
            samples[strategy].append(sample)
        if progress:
            progress()
    if not any(samples.values()):
        raise InputError("there are no updates to run")
    return Benchmark(samples, conditions)


def _run(scenario: Scenario, chosen: Mapping[str, Options], conditions: Conditions) -> list[Sample]:
    samples = []
    for strategy, options in chosen.items():
        # A network remembers its delays: no strategy may profit from the last one's work.
        fresh = replace(scenario, network=replace(scenario.network))
        try:
            result = simulate(fresh, strategy, options=options, conditions=conditions)
        except InputError as error:
            raise InputError(f"{scenario.name}, by {strategy}: {error}") from None
        samples.append(Sample.of(result))
    return samples


def _run_on(executor: Executor, tasks: Iterable[_Task]) -> Iterator[list[Sample]]:
    """In order. Not `Executor.map`, which would make every update before it gave a result."""
    pending: deque[Future[list[Sample]]] = deque()
    try:
        for task in tasks:
            pending.append(executor.submit(_run, *task))
            while pending and (pending[0].done() or len(pending) >= _MOST_PENDING):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def _share_out(options: Options, strategies: Sequence[str]) -> dict[str, Options]:
    if not strategies:
        raise InputError("there is no strategy to run")
    known = {strategy: settings_of(strategy) for strategy in strategies}
    given = {name.replace("_", "-"): value for name, value in options.settings.items()}
    for name in given:
        if not any(name in names for names in known.values()):
            raise InputError(f"unknown setting {name!r}; none of {', '.join(known)} has it")
    return {
        strategy: replace(options, settings={k: v for k, v in given.items() if k in names})
        for strategy, names in known.items()
    }
