"""The service's real daemons on a private Open vSwitch, for tests that run inside `isolated`."""

import re
from contextlib import contextmanager
from dataclasses import replace

import pytest

from deploy.labs import LabSettings
from deploy.labs.emulation.matches import with_matches
from ezsegway.service.lab import open_lab
from global_ctl.tables import Tables
from tests.ezsegway.service.processes import eventually
from tests.support import scenario

LINGER_MS = 1000

needs_ovs = pytest.mark.needs("root", "ovs-vswitchd", "mnexec")


def path(digits):
    return tuple(f"s{digit}" for digit in digits)


def swap(volume):
    """Red and blue change places on links of 10 Mbps, in more splits the nearer `volume` is to
    that. Green passes a waypoint in a tangle, which takes a tag. Grey stays, and fills the only
    way round."""
    return with_matches(
        scenario(
            ("red", volume, path("125"), path("145")),
            ("blue", volume, path("145"), path("125")),
            ("green", 0.01, path("12345"), path("14325"), {"waypoints": ["s3"]}),
            ("grey", 10, path("135"), path("135")),
        )
    )


def backward(update):
    flows = tuple(replace(flow, old=flow.new, new=flow.old) for flow in update.flows)
    return replace(update, flows=flows)


class Live:
    def __init__(self, lab):
        self.network, self.service = lab.testbed.bridges, lab.service
        self.client, self._testbed = lab.service.client, lab.testbed
        self.traffic = lab.testbed.traffic

    def apply(self, *args, **keys):
        update = self.client.apply(*args, **keys)
        assert update.state == "done", update
        return update

    def rules(self, switch):
        """The flows' entries, without the hosts'."""
        entries = self.network.ofctl("dump-flows", switch, "--no-stats").splitlines()
        return [x for x in entries if re.search(r"(?<!0{12},) priority=30\d{3},", x)]

    def groups(self, switch):
        return re.findall(r"group_id=\d+", self.network.ofctl("dump-groups", switch))

    def splitting(self):
        return any("group:" in rule for rule in self.rules("s1"))

    def check_tidy(self):
        """In the end each switch holds the rules and groups of the paths in force, and no more."""
        tables = Tables.before(self.client.current())
        for switch in self.network.emulation.switches:
            needed = tables.rules(switch)
            counts = len(needed), sum(len(rule.hops) > 1 for rule in needed)
            eventually(
                lambda s=switch, n=counts: (len(self.rules(s)), len(self.groups(s))) == n, 30
            )

    @contextmanager
    def lossless(self, flows):
        with self._testbed.traffic(flows) as traffic:
            yield
            tally = traffic.finish(updated=True)
        print(tally.totals())
        assert not tally.lost and not tally.duplicated, tally
        assert all(tally.sent[flow.id] > 1 for flow in flows), tally


@contextmanager
def live(update):
    """With the old paths in force."""
    with open_lab(update, LabSettings(linger_ms=LINGER_MS), "ovs") as lab:
        yield Live(lab)
