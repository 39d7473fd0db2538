"""The standing entries, which belong to no flow, with their actions.

priority above the flows'   takes
1,026 and more              the agents' frames from each neighbour's port, or from a host's
1,025                       the agents' frames from any other port
1,024                       ARP and neighbour discovery from the hosts' ports
0 to 1,023                  (the flows' rules, and a policy's entries)
-512 to -1                  packets for a host; the more bits it matches, the higher
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from typing import Any

from local_agent.config import AttachedHost
from local_agent.dataplanes.openflow import in_band
from local_agent.dataplanes.openflow.pipeline import Entry, Pipeline, Place, in_vlan
from local_agent.dataplanes.openflow.ports import Ports
from local_agent.dataplanes.openflow.wire.codec import Codec
from local_agent.dataplanes.openflow.wire.flows import exact
from protocol.rules import MAX_LEVEL, Delivery, Match, own_vlan

_HOSTS = -512
_ADDRESS_RESOLUTION, _ANY_PORT, _HOST_PORT, _FIRST_NEIGHBOUR = range(MAX_LEVEL + 1, MAX_LEVEL + 5)
_OURS = exact("eth_dst", in_band.DESTINATION)
_ICMPV6 = exact("eth_type", 0x86DD), exact("ip_proto", 58)
_RESOLUTION: tuple[Match, ...] = (
    (exact("eth_type", 0x0806),),
    (*_ICMPV6, exact("icmpv6_type", 135)),
    (*_ICMPV6, exact("icmpv6_type", 136)),
)

_Row = tuple[Place, int, list[Any]]
"""With the priority above the flows', and the actions."""


class Standing:
    def __init__(
        self, codec: Codec, pipeline: Pipeline, ports: Ports, hosts: Iterable[AttachedHost]
    ) -> None:
        self.deliveries: Sequence[Delivery] = ()
        self._pipeline, self._ports, self._hosts = pipeline, ports, tuple(hosts)
        self._output, ofp = codec.ofproto_parser.OFPActionOutput, codec.ofproto
        self._to_agent = [self._output(ofp.OFPP_CONTROLLER, ofp.OFPCML_NO_BUFFER)]

    def wanted(self) -> dict[Entry, list[Any]]:
        settings, cookie = self._pipeline.settings, self._pipeline.standing_cookie
        rows = [*self._for_hosts()]
        rows += self._for_frames() if settings.frames else ()
        rows += self._for_address_resolution() if settings.arp else ()
        return {Entry(x, cookie, settings.priority + above): does for x, above, does in rows}

    def recall_ports(self, held: Iterable[Entry]) -> None:
        """Take back the ports that an earlier agent found. The priority of each one's entry says
        whose it is, so flows' rules can be read even while that neighbour is away."""
        ports, first = self._ports, self._pipeline.settings.priority + _FIRST_NEIGHBOUR
        for entry in held:
            port = next((x.value for x in entry.place.match if x.name == "in_port"), 0)
            if _OURS in entry.place.match and 0 <= entry.priority - first < len(ports.neighbours):
                name = ports.neighbours[entry.priority - first]
                if name in ports.sought and ports.may_find(port):
                    ports.assign(name, port)

    def _for_hosts(self) -> Iterator[_Row]:
        for host in self._hosts:
            above = min(_HOSTS + sum(field.mask.bit_count() for field in host.match), -1)
            output, own = self._output(host.port), own_vlan(host.match)
            yield Place.of(host.match, 0), above, [output]
            for tag, vlan in (x for x in self.deliveries if own in (None, x.vlan)):
                match = in_vlan(host.match, vlan) if own is None else host.match
                yield Place.of(match, tag), above, [*self._pipeline.retag(tag, 0, vlan), output]

    def _for_frames(self) -> Iterator[_Row]:
        ports, tag = self._ports, self._pipeline.any_tag
        yield Place((_OURS,), tag), _ANY_PORT, self._to_agent if ports.sought else []
        for port in ports.of_hosts if ports.sought else ():
            yield Place.of((_OURS, exact("in_port", port)), tag), _HOST_PORT, []
        for above, name in enumerate(ports.neighbours, _FIRST_NEIGHBOUR):
            if name in ports.toward:
                place = Place.of((_OURS, exact("in_port", ports.toward[name])), tag)
                yield place, above, self._to_agent

    def _for_address_resolution(self) -> Iterator[_Row]:
        """Untagged, and in the VLANs of the hosts and of the flows that end here."""
        vlans = {
            None,
            *(x.vlan for x in self.deliveries),
            *(own_vlan(x.match) for x in self._hosts),
        }
        for port, vlan, kind in product(self._ports.of_hosts, vlans, _RESOLUTION):
            match = in_vlan((*kind, exact("in_port", port)), vlan)
            yield Place.of(match, 0), _ADDRESS_RESOLUTION, self._to_agent
