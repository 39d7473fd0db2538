"""The Open vSwitch lab's network and traffic, for whoever runs a service on them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise

from deploy.labs import LabSettings
from deploy.labs.emulation import rates
from deploy.labs.emulation.links import Links, make_links
from deploy.labs.emulation.matches import IPV4, host_addresses
from deploy.labs.emulation.network import HOST_PORT
from deploy.labs.emulation.traffic import Traffic
from deploy.labs.ovs.cache import Cache
from deploy.labs.ovs.vswitch import Bridges, bridges
from global_ctl.model import Flow, Scenario
from global_ctl.strategies.incremental.policies.slicing import PolicyChange
from protocol.rules import Field, Match, own_vlan

_QUEUED_MS = 50
"""Allowed for on each link, when waiting for the packets in flight."""
_STALL_MS = 120
_LEAST_WINDOW = 16


class Testbed:
    host_port = HOST_PORT

    def __init__(self, network: Bridges, links: Links, settings: LabSettings) -> None:
        self.bridges, self._links, self._settings = network, links, settings
        scenario = network.scenario
        policy = scenario.sections.get("policy")
        self.slices = PolicyChange.of(policy).slices if policy else []
        network.deepen_port_queues()
        self._cache = Cache() if settings.cached_flows else None
        self._per_s = rates.total_per_s(scenario)
        self._delays = {x: ms + settings.extra_delay_ms for x, ms in scenario.network.delay.items()}
        links.start(network.emulation, self._delays, rates.capacities(scenario, self._per_s))

    def host_matches(self, switch: str) -> list[Match]:
        """What the switch's host receives: its own address, the other flows that end there, and
        whatever a policy delivers."""
        scenario = self.bridges.scenario
        address = Field("ipv4_dst", host_addresses(scenario.network)[switch], 0xFFFFFFFF)
        own = Field("eth_type", IPV4, 0xFFFF), address
        ending = (f for f in scenario.flows if (f.old or f.new) and f.ends[1] == switch)
        matches = (flow.match_at(switch) for flow in ending)
        taken = [own if address in x and not own_vlan(x) else x for x in matches]
        return list(dict.fromkeys([*taken, ()] if self.slices else taken))

    def traffic(self, flows: Sequence[Flow]) -> Traffic:
        """These flows of the scenario, each at the rate for which the links are scaled."""
        volume = sum(f.volume for f in self.bridges.scenario.flows if f.old or f.new)
        share = sum(f.volume for f in flows if f.old or f.new) / volume if volume else 0
        paths = (route.path for flow in flows for route in flow.old + flow.new)
        paths_ms = [(sum(map(self._delays.__getitem__, pairwise(x))), len(x) - 1) for x in paths]
        in_flight_s = max((ms + hops * _QUEUED_MS for ms, hops in paths_ms), default=0) / 1000
        per_s = self._per_s * (share or 1)
        # Only a switch that is kept from running holds back every packet for this long.
        stalled_s = (max(paths_ms, default=(0, 0))[0] + _STALL_MS) / 1000
        window = max(_LEAST_WINDOW, round(per_s * stalled_s))
        others = self.bridges.scenario.flows
        return Traffic(
            self.bridges.emulation, flows, per_s, in_flight_s, window, others, self.slices
        )

    @contextmanager
    def conditions(self) -> Iterator[dict[str, int]]:
        """Fill the cache. On leaving, the result's keys for what the links and the cache did."""
        facts: dict[str, int] = {}
        if self._cache:
            self._cache.fill(self._settings.cached_flows)
        dropped = self._links.queue_drops()
        yield facts
        facts["queue_drops"] = self._links.queue_drops() - dropped
        if self._cache:
            facts["cached_flows"] = self._cache.count()


@contextmanager
def testbed(scenario: Scenario, settings: LabSettings) -> Iterator[Testbed]:
    """Use it inside `isolated`, with a scenario that has been through `adapt`."""
    links = make_links()
    with bridges(scenario, links.link_class) as network:
        yield Testbed(network, links, settings)
