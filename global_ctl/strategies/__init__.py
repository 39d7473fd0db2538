"""Strategies. Each is one module here, named after it, with:

plan(scenario, options) -> Plan   raising `Refusal` if it finds no safe plan
driver(plan, update) -> Driver    optional; otherwise the agents finish each stage themselves
Settings                          optional; a dataclass of what `--set` may give it
PER_PACKET = True                 optional; a promise of per-packet consistency, which is audited
"""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from importlib import import_module
from types import ModuleType

from global_ctl.collector import collector_paused
from global_ctl.drivers import Driver
from global_ctl.drivers.staged import StagedDriver
from global_ctl.errors import InputError
from global_ctl.model import Scenario
from global_ctl.options import Options, setting_names
from global_ctl.plan import Plan
from global_ctl.planning.limits import check_limits
from global_ctl.planning.retagging import Recent, retag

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
    """A plan with its messages encoded. The driver runs once."""

    plan: Plan
    driver: Driver
    plan_ms: float


def load(name: str) -> ModuleType:
    if name not in NAMES:
        close = get_close_matches(name, NAMES, n=1)
        hint = f"did you mean {close[0]}?" if close else "choose from " + ", ".join(NAMES)
        raise InputError(f"unknown strategy {name!r}; {hint}")
    return import_module(f"{__name__}.{name.replace('-', '_')}")


def settings_of(name: str) -> list[str]:
    """The names that `--set` may give this strategy."""
    module = load(name)
    return setting_names(module.Settings) if hasattr(module, "Settings") else []


def check_settings(strategy: str, options: Options) -> None:
    known = settings_of(strategy)
    for name in options.settings:
        if name.replace("_", "-") not in known:
            has = "has " + ", ".join(known) if known else "has none"
            raise InputError(f"unknown setting {name!r}; strategy {strategy} {has}")
    if known:
        options.read(load(strategy).Settings)


@collector_paused()
def prepare(
    scenario: Scenario,
    strategy: str,
    options: Options,
    update: int = 1,
    recent: Mapping[str, Recent] | None = None,
) -> Prepared:
    """Plan an update and encode its messages. Raises `Refusal` or `InputError`.

    `recent` is for switches on which retired rules linger: for each flow, those that still may.
    """
    check_settings(strategy, options)
    module = load(strategy)
    started = time.process_time()
    if recent is None:
        plan = module.plan(scenario, options)
    else:
        plan = module.plan(scenario, replace(options, in_loop=False))
        plan = retag(plan, recent, options.max_tag)
    check_limits(plan, options)
    driver = getattr(module, "driver", StagedDriver.of)(plan, update)
    return Prepared(plan, driver, (time.process_time() - started) * 1000)
