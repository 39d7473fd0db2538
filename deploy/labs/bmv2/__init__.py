"""The BMv2 lab: the P4 program on one BMv2 process for each switch, and no agents."""

from dataclasses import replace
from functools import partial

from deploy.labs import LabSettings
from deploy.labs.bmv2.tools import find_switch, own_program
from deploy.labs.emulation.isolation import isolated
from deploy.labs.emulation.machine import require
from deploy.labs.emulation.matches import with_matches
from global_ctl.drivers.run import Run
from global_ctl.errors import InputError
from global_ctl.model import Scenario
from global_ctl.options import Options
from global_ctl.p4 import wire
from global_ctl.strategies import Prepared

SETTINGS = {"shell", "patience_s", "loss"}


def adapt(scenario: Scenario, options: Options) -> tuple[Scenario, Options]:
    find_switch()
    require("bmv2", {})
    return with_matches(scenario), replace(options, max_tag=min(options.max_tag, wire.MAX_TAG))


def run(prepared: Prepared, settings: LabSettings) -> Run:
    if not 0 <= settings.loss <= 1:
        raise InputError(f"the loss must be from 0 to 1, not {settings.loss}")
    # Not at the top: it needs Mininet, and `init` uses this package's compiler.
    from deploy.labs.bmv2.lab import run_lab, starting_rules

    rules = starting_rules(prepared)
    lab = partial(run_lab, find_switch(), own_program(), prepared, rules, settings)
    return isolated(lab, interactive=settings.shell)
