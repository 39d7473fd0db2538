"""A service on a virtual clock, with a scenario's old paths in force."""

from ezsegway import Conditions, audit
from global_ctl.service.storage.records import Request
from tests.simulation.faults import disagreements, install_old
from tests.simulation.service import ServiceSimulation
from tests.support import scenario

MOVE = scenario(("red", 6, "abd", "acd"), spare=["aed"], delay=10)
AROUND = scenario(("red", 6, "abd", "aed"), spare=["acd"], delay=10)
SWAP = scenario(("red", 9, "abd", "acd"), ("blue", 9, "acd", "abd"), delay=10)


class Site(ServiceSimulation):
    def __init__(self, update, store, conditions=None, hellos=False, repair=None, **features):
        super().__init__(
            update.network,
            store,
            conditions or Conditions(),
            features,
            hellos=hellos,
            repair=repair,
        )
        self.start = install_old(self, update)

    def begin(self, update, until):
        number = self.controller.submit(Request(update))
        self.run(until, 60_000)
        assert self.controller.update(number).state == "running"
        return number

    def paths(self):
        flows = self.controller.view.flows
        return {flow.id: sorted("".join(route.path) for route in flow.old) for flow in flows}

    def split(self):
        return any(len(rule.hops) > 1 for rule in self.tables["a"].rules.values())

    def assert_safe(self, update, finished=True):
        assert audit(update, self.start + self.trace, finished=finished).violations == ()
        assert disagreements(self) == ()
