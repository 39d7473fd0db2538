"""Strategies. Each is one module here, named after it, that defines a `STRATEGY`."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from importlib import import_module

from global_ctl.drivers import Driver
from global_ctl.errors import InputError
from global_ctl.gc_pause import gc_paused
from global_ctl.model import Scenario
from global_ctl.options import Options, setting_names
from global_ctl.plan import Plan
from global_ctl.planning.limits import check_limits
from global_ctl.planning.tags.claims import RetiredRules
from global_ctl.planning.tags.retagging import retag
from global_ctl.strategies.strategy import Strategy
from protocol.codec import encode

DEFAULT = "segway"
NAMES = (
    "segway",
    "paper",
    "centralized",
    "one-shot",
    "two-phase",
    "spare-paths",
    "zupdate",
    "time-aware",
    "incremental",
)


@dataclass(frozen=True)
class Prepared:
    """A plan with its messages. The driver runs once."""

    plan: Plan
    driver: Driver
    plan_ms: float


def load(name: str) -> Strategy:
    if name not in NAMES:
        close = get_close_matches(name, NAMES, n=1)
        hint = f"did you mean {close[0]}?" if close else "choose from " + ", ".join(NAMES)
        raise InputError(f"unknown strategy {name!r}; {hint}")
    strategy: Strategy = import_module(f"{__name__}.{name.replace('-', '_')}").STRATEGY
    return strategy


def settings_of(name: str) -> list[str]:
    """The names that `--set` may give this strategy."""
    settings = load(name).settings
    return setting_names(settings) if settings else []


def check_settings(strategy: str, options: Options) -> None:
    known = settings_of(strategy)
    for name in options.settings:
        if name.replace("_", "-") not in known:
            has = "has " + ", ".join(known) if known else "has none"
            raise InputError(f"unknown setting {name!r}; strategy {strategy} {has}")
    if settings := load(strategy).settings:
        options.read(settings)


@gc_paused()
def prepare(
    scenario: Scenario,
    strategy: str,
    options: Options,
    update: int = 1,
    retired: Mapping[str, RetiredRules] | None = None,
) -> Prepared:
    """Plan an update and make its messages. Raises `Refusal` or `InputError`.

    The tags of the old routes are taken to be in force. `retired` is for switches on which retired
    rules linger: for each flow, those that still may.
    """
    check_settings(strategy, options)
    chosen = load(strategy)
    started = time.process_time()
    plan = chosen.plan(scenario, options if retired is None else replace(options, in_loop=False))
    plan = retag(plan, retired, options.max_tag)
    check_limits(plan, options)
    driver = chosen.driver(plan, update)
    # Planning time runs to the encoded messages, whichever transport then sends them.
    for stage in driver.stages:
        for command in stage.commands.values():
            encode(command)
    return Prepared(plan, driver, (time.process_time() - started) * 1000)
