"""Making up header fields for the flows that have none."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from random import Random

from global_ctl.model import Flow, Network, Scenario
from global_ctl.strategies.incremental.policies.headers import Pattern
from protocol.rules import FIELD_BITS, Field, Match, own_vlan

IPV4, IPV6, TCP, UDP = 0x0800, 0x86DD, 6, 17
EXPERIMENTAL_ETH_TYPE = 0x88B5
_TRIES = 64


def host_addresses(network: Network) -> dict[str, int]:
    """The IPv4 address of the host beside each switch: 10.0.0.1 and on."""
    return {switch: (10 << 24) + n for n, switch in enumerate(network.switches, 1)}


def in_port(flow: Flow) -> int | None:
    return next((value for name, value, _ in flow.match if name == "in_port"), None)


def with_matches(scenario: Scenario) -> Scenario:
    """Give each flow that lacks one a match that overlaps no other on any of its switches.

    It is UDP from the host at the flow's first switch to the one at its last, to a port of its
    own, unless the scenario's own matches are in the way. The source port stays free to vary.
    Where they leave no packets, it takes its own from them by a higher priority.
    """
    addresses = host_addresses(scenario.network)
    given: dict[str, list[Match]] = defaultdict(list)
    for flow in scenario.flows:
        for switch in _switches(flow) if flow.match and own_vlan(flow.match) is None else ():
            given[switch].append(tuple(field for field in flow.match if field.name != "in_port"))
    for entry in scenario.sections.get("policy", {}).get("ingress", ()):
        given[entry["switch"]].append(Pattern.of(entry["match"]).to_match())
    flows = list(scenario.flows)
    highest = max((flow.priority for flow in flows), default=0)
    for index, flow in enumerate(flows):
        if flow.match or not (flow.old or flow.new):
            continue
        # A spare path may cross any switch, so keep clear of every match if that can be done.
        for switches in (given, _switches(flow), None):
            rivals = dict.fromkeys(match for x in switches or () for match in given.get(x, ()))
            random, (first, last) = Random(index), flow.ends
            tries = _candidates(index, addresses[first], addresses[last], random)
            if match := next(filter(None, (_narrow(x, rivals, random) for x in tries)), ()):
                priority = highest + 1 if switches is None else flow.priority
                flows[index] = replace(flow, match=match, priority=priority)
                break
    return replace(scenario, flows=tuple(flows))


def _switches(flow: Flow) -> list[str]:
    return list(dict.fromkeys(s for route in flow.old + flow.new for s in route.path))


def _candidates(index: int, source: int, sink: int, random: Random) -> Iterator[dict[str, int]]:
    """Exact fields, the most natural first. No two flows get the same."""
    block, port = divmod(index, 60_000)
    for _ in range(_TRIES):
        hosts = {"eth_type": IPV4, "ipv4_src": source, "ipv4_dst": sink + (block << 16)}
        yield hosts | {"ip_proto": UDP, "udp_dst": 5001 + port}
        yield hosts | {"ip_proto": TCP, "tcp_dst": 5001 + port}
        source, sink = random.getrandbits(31), random.getrandbits(31)
    for _ in range(_TRIES):
        station = random.getrandbits(16) << 32 | index
        yield {"eth_type": EXPERIMENTAL_ETH_TYPE, "eth_dst": station}


def _narrow(exact: dict[str, int], rivals: Iterable[Match], random: Random) -> Match:
    """Fix one more bit for each rival that still overlaps. Empty if a rival leaves none to fix."""
    fields = {name: (value, (1 << FIELD_BITS[name]) - 1) for name, value in exact.items()}
    for rival in rivals:
        pairs = [(theirs, *fields.get(theirs.name, (0, 0))) for theirs in rival]
        if any((theirs.value ^ value) & theirs.mask & mask for theirs, value, mask in pairs):
            continue
        free = [pair for pair in pairs if pair[0].mask & ~pair[2]]
        if not free:
            return ()
        theirs, value, mask = random.choice(free)
        if theirs.name == "ip_dscp":  # OpenFlow cannot mask it.
            fields[theirs.name] = theirs.value ^ random.randrange(1, 64), theirs.mask
        else:
            bit = 1 << ((theirs.mask & ~mask).bit_length() - 1)
            fields[theirs.name] = value | (bit & ~theirs.value), mask | bit
    return tuple(Field(name, *fields[name]) for name in FIELD_BITS if name in fields)
