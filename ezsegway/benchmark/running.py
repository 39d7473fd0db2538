"""Running each strategy on each update."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from ezsegway.benchmark.figures import Benchmark, Sample
from ezsegway.simulator import Conditions
from ezsegway.updates import simulate
from global_ctl.errors import InputError
from global_ctl.model import Scenario
from global_ctl.options import Options
from global_ctl.strategies import settings_of

DEFAULT_STRATEGIES = ("segway", "paper", "centralized")


def bench(
    scenarios: Iterable[Scenario],
    strategies: str | Sequence[str] = DEFAULT_STRATEGIES,
    *,
    options: Options | None = None,
    conditions: Conditions | None = None,
) -> Benchmark:
    """Simulate and audit every update with every strategy.

    Each setting in `options` goes to the strategies that have it. The nth update runs with the
    seed plus n, counting from 0: its stragglers differ from the last update's, but are the same
    for every strategy.
    """
    conditions = conditions or Conditions()
    names = [strategies] if isinstance(strategies, str) else strategies
    chosen = _share_out(options or Options(), names)
    samples: dict[str, list[Sample]] = {strategy: [] for strategy in chosen}
    for seed, scenario in enumerate(scenarios, conditions.seed):
        seeded = replace(conditions, seed=seed)
        for strategy, own in chosen.items():
            # A network remembers its delays: no strategy may profit from the last one's work.
            fresh = replace(scenario, network=replace(scenario.network))
            try:
                result = simulate(fresh, strategy, options=own, conditions=seeded)
            except InputError as error:
                raise InputError(f"{scenario.name}, by {strategy}: {error}") from None
            samples[strategy].append(Sample.of(result))
    if not any(samples.values()):
        raise InputError("there are no updates to run")
    return Benchmark(samples, conditions)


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
