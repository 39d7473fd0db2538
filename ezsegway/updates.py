"""Planning an update, and running it in the simulator or in a lab."""

import time
from collections.abc import Callable
from dataclasses import replace

from deploy import labs
from ezsegway.auditor import audit
from ezsegway.result import Result
from ezsegway.simulator import Conditions, Simulation
from global_ctl import strategies
from global_ctl.collector import collector_paused
from global_ctl.drivers.run import Run
from global_ctl.errors import Refusal
from global_ctl.model import Scenario
from global_ctl.options import Options
from global_ctl.strategies import DEFAULT, Prepared


def plan(scenario: Scenario, strategy: str = DEFAULT, *, options: Options | None = None) -> Result:
    """Plan an update, and change nothing."""
    return _carry_out(scenario, strategy, options or Options(), None)


@collector_paused()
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
    module = labs.load(dataplane)
    scenario, options = module.adapt(scenario, options or Options())
    return _carry_out(
        scenario, strategy, options, lambda ready: module.run(ready, settings or labs.LabSettings())
    )


def _carry_out(
    scenario: Scenario,
    strategy: str,
    options: Options,
    runner: Callable[[Prepared], Run] | None,
    lingers: bool = False,
) -> Result:
    per_packet = getattr(strategies.load(strategy), "PER_PACKET", False)
    started = time.process_time()
    try:
        prepared = strategies.prepare(scenario, strategy, options, recent={} if lingers else None)
        run = runner(prepared) if runner else None
    except Refusal as refusal:
        return Result(scenario, strategy, (time.process_time() - started) * 1000, refusal=refusal)
    scenario, verdict = prepared.plan.scenario, None
    if run:
        finished = run.update_ms is not None
        paused = {move.flow for move in prepared.plan.moves if move.detour and not move.new}
        real = replace(scenario, network=run.network or scenario.network)
        verdict = audit(real, run.changes, finished=finished, per_packet=per_packet, paused=paused)
    return Result(scenario, strategy, prepared.plan_ms, prepared.plan, run=run, audit=verdict)
