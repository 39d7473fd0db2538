"""Planning an update, and running it in the simulator or in a lab."""

import time
from collections.abc import Callable
from dataclasses import replace

from deploy import labs
from ezsegway.auditor import audit
from ezsegway.result import Result
from ezsegway.simulator import Conditions, Simulation
from global_ctl import strategies
from global_ctl.drivers.run import Run
from global_ctl.errors import Refusal
from global_ctl.gc_pause import gc_paused
from global_ctl.model import Scenario
from global_ctl.options import Options
from global_ctl.planning.tags.claims import with_start_tags
from global_ctl.strategies import DEFAULT, Prepared


def plan(scenario: Scenario, strategy: str = DEFAULT, *, options: Options | None = None) -> Result:
    """Plan an update, and change nothing."""
    return _carry_out(scenario, strategy, options or Options(), None)


@gc_paused()
def simulate(
    scenario: Scenario,
    strategy: str = DEFAULT,
    *,
    options: Options | None = None,
    conditions: Conditions | None = None,
) -> Result:
    """Plan an update, run it on a virtual clock, and audit it."""

    conditions = conditions or Conditions()

    def run(prepared: Prepared) -> Run:
        return Simulation(prepared.plan.scenario, prepared.driver, conditions).run()

    lingers = conditions.timing.linger_ms > 0
    return _carry_out(scenario, strategy, options or Options(), run, lingers)


def lab(
    scenario: Scenario,
    strategy: str = DEFAULT,
    *,
    dataplane: str = "memory",
    options: Options | None = None,
    settings: labs.LabSettings | None = None,
) -> Result:
    """Plan an update, run it on real processes and sockets, and audit it."""
    settings = settings or labs.LabSettings()
    module = labs.load(dataplane, settings)
    if dataplane == "ovs" and strategy != "incremental":
        # The other strategies are studied on the flows that stand in for a policy's slices.
        scenario = replace(
            scenario, sections={k: v for k, v in scenario.sections.items() if k != "policy"}
        )
    scenario, options = module.adapt(scenario, options or Options())
    if dataplane == "bmv2":
        return _carry_out(scenario, strategy, options, lambda ready: module.run(ready, settings))
    # Not at the top: the service's libraries are slow to import.
    from ezsegway.service.lab import run_lab

    strategies.check_settings(strategy, options)
    return audited(run_lab(scenario, strategy, options, settings, dataplane))


def audited(result: Result) -> Result:
    """The result with the audit of its run, if it has one."""
    if not (result.run and result.plan):
        return result
    verdict = audit(
        replace(result.scenario, network=result.run.network or result.scenario.network),
        result.run.changes,
        finished=result.run.update_ms is not None,
        per_packet=strategies.load(result.strategy).per_packet,
        paused={move.flow for move in result.plan.moves if move.detour and not move.new},
    )
    return replace(result, audit=verdict)


def _carry_out(
    scenario: Scenario,
    strategy: str,
    options: Options,
    runner: Callable[[Prepared], Run] | None,
    lingers: bool = False,
) -> Result:
    strategies.load(strategy)  # Importing it is no part of planning.
    started = time.process_time()
    try:
        prepared = strategies.prepare(
            with_start_tags(scenario), strategy, options, retired={} if lingers else None
        )
        run = runner(prepared) if runner else None
    except Refusal as refusal:
        return Result(scenario, strategy, (time.process_time() - started) * 1000, refusal=refusal)
    planned = prepared.plan
    return audited(Result(planned.scenario, strategy, prepared.plan_ms, planned, run=run))
