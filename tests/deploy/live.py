"""The service's real daemons on a private Open vSwitch, for tests that run inside `isolated`."""

import re
from contextlib import contextmanager
from dataclasses import replace

import pytest

from deploy.labs.emulation.matches import with_matches
from deploy.labs.emulation.traffic import Traffic
from ezsegway.mininet import Service
from tests.ezsegway.service.processes import eventually
from tests.support import scenario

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


def at_rest(update):
    return replace(update, flows=tuple(replace(flow, new=flow.old) for flow in update.flows))


class Live:
    def __init__(self, network, service):
        self.network, self.service, self.client = network, service, service.client

    def apply(self, *args, **keys):
        update = self.client.apply(*args, **keys)
        assert update.state == "done", update
        return update

    def rules(self, switch):
        """The flows' entries, without the hosts'."""
        entries = self.network.ofctl("dump-flows", switch, "--no-stats").splitlines()
        return [entry for entry in entries if "priority=30000" in entry]

    def groups(self, switch):
        return re.findall(r"group_id=\d+", self.network.ofctl("dump-groups", switch))

    def splitting(self):
        return any("group:" in rule for rule in self.rules("s1"))

    def census(self):
        """Each switch's number of rules, once the last group has gone."""
        switches = self.network.emulation.switches
        eventually(lambda: not any(map(self.groups, switches)), seconds=10)
        return {switch: len(self.rules(switch)) for switch in switches}

    @contextmanager
    def lossless(self, flows):
        with Traffic(self.network.emulation, flows, per_s=2000) as traffic:
            yield
            tally = traffic.finish(updated=True)
        print(tally.totals())
        assert not tally.lost and not tally.duplicated, tally
        assert all(tally.sent[flow.id] > 10 for flow in flows), tally


@contextmanager
def live(update):
    """With the old paths in force. The switches must be named as the lab would name them."""
    from deploy.labs.ovs.vswitch import bridges

    with bridges(update) as network, Service(network.emulation.mininet) as service:
        assert all(name == node.name for name, node in network.emulation.switches.items())
        running = Live(network, service)
        running.apply(at_rest(update), force=True)
        yield running
