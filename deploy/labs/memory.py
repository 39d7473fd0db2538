"""The memory lab: real agents on loopback, beside switches that are only tables."""

from deploy.labs import LabSettings
from deploy.labs.fleet import Fleet
from global_ctl.drivers.run import Run
from global_ctl.errors import InputError
from global_ctl.model import Scenario
from global_ctl.options import Options
from global_ctl.strategies import Prepared


def adapt(scenario: Scenario, options: Options) -> tuple[Scenario, Options]:
    return scenario, options


def run(prepared: Prepared, settings: LabSettings) -> Run:
    if settings.shell or settings.loss:
        raise InputError("--shell and --loss need a data plane with real switches")
    with Fleet(prepared.plan.scenario, settings.patience_s) as fleet:
        fleet.start()
        fleet.install_old_rules()
        return fleet.update(prepared.driver)
