"""The agents' datagrams as frames on the links: out by packet-out, and in by packet-in.

A frame is UDP over IPv4 between fixed link-local addresses. Its destination MAC address is what
the switch knows it by. One that comes in by a port that cannot be a neighbour's is dropped.
"""

import struct
from collections.abc import Callable
from functools import cache

from local_agent.dataplanes.openflow.ports import Ports
from local_agent.dataplanes.openflow.wire.codec import HEADER, OPENFLOW_13
from local_agent.dataplanes.openflow.wire.connection import Connection
from local_agent.dataplanes.openflow.wire.flows import exact, pack_match, read_in_port
from local_agent.links.link_layer import Wiring

DESTINATION = 0x02_65_7A_73_67_77
"""Locally administered. No frame comes from it, so a learning bridge on the link floods to it."""
UDP_PORT = 7409

_ETHERNET = DESTINATION.to_bytes(6) + (DESTINATION - 1).to_bytes(6) + b"\x08\x00"
_ADDRESSES = bytes([169, 254, 101, 1, 169, 254, 101, 2])
_IP = struct.Struct("!BBHIBBH8s")
_UDP = struct.Struct("!HHHH")
_UDP_AT = len(_ETHERNET) + _IP.size
_PACKET_OUT = 13
_NO_BUFFER, _CONTROLLER = 0xFFFFFFFF, 0xFFFFFFFD
_PACKET_IN_MATCH_AT = 24
_COOKIE = slice(16, 24)


def frame(payload: bytes) -> bytes:
    """With the data's own DSCP of 0, so that it stays behind the data. The seal is its checksum."""
    start = 0x45, 0, _IP.size + _UDP.size + len(payload), 0, 1, 17
    # Summing 16-bit words in ones' complement is taking the remainder by 0xFFFF.
    checksum = -int.from_bytes(_IP.pack(*start, 0, _ADDRESSES)) % 0xFFFF
    udp = _UDP.pack(UDP_PORT, UDP_PORT, _UDP.size + len(payload), 0)
    return _ETHERNET + _IP.pack(*start, checksum, _ADDRESSES) + udp + payload


def payload_of(data: bytes) -> bytes | None:
    """None if the frame is not one of the agents'."""
    if not data.startswith(_ETHERNET) or len(data) < _UDP_AT + _UDP.size:
        return None
    return data[_UDP_AT + _UDP.size : _UDP_AT + _UDP.unpack_from(data, _UDP_AT)[2]]


class InBand:
    def __init__(self, connection: Connection, ports: Ports, cookie: int, arp: bool) -> None:
        """`cookie` is that of the agent's standing entries."""
        self._cookie = cookie
        self.on_receive: Callable[[int, str | None, bytes], None] = lambda *_: None
        self.on_host_frame: Callable[[int, bytes], None] = lambda *_: None
        self._connection, self._ports = connection, ports
        self._host_ports = ports.of_hosts if arp else []
        self._preamble = cache(self._pack_preamble)
        connection.on_packet_in = self._take

    @property
    def wiring(self) -> Wiring:
        ports = self._ports
        return Wiring(ports.sought, ports.sought - ports.toward.keys(), self._host_ports)

    def send(self, neighbour: str, payload: bytes) -> None:
        if port := self._ports.toward.get(neighbour):
            self._packet_out(port, frame(payload))

    def search(self, payload: bytes) -> None:
        for port in self._ports.unconfigured:
            self._packet_out(port, frame(payload))

    def send_to_host(self, port: int, frame: bytes) -> None:
        self._packet_out(port, frame)

    def _packet_out(self, port: int, data: bytes) -> None:
        body, version = self._preamble(port) + data, self._connection.codec.version
        self._connection.tell(HEADER.pack(version, _PACKET_OUT, HEADER.size + len(body), 0) + body)

    def take_port(self, neighbour: str, port: int) -> bool:
        return self._ports.assign(neighbour, port)

    def _pack_preamble(self, port: int) -> bytes:
        """What a packet-out has between its header and its frame."""
        output = struct.pack("!HHIH6x", 0, 16, port, 0)
        if self._connection.codec.version == OPENFLOW_13:
            return struct.pack("!IIH6x", _NO_BUFFER, _CONTROLLER, len(output)) + output
        origin = pack_match([exact("in_port", _CONTROLLER)])
        return struct.pack("!IH2x", _NO_BUFFER, len(output)) + origin + output

    def _take(self, packet_in: bytes) -> None:
        """Other controllers' packet-ins come here too."""
        port, end = read_in_port(packet_in, _PACKET_IN_MATCH_AT)
        data, neighbour = packet_in[end + 2 :], self._ports.leads_to.get(port)
        if neighbour or self._ports.may_find(port):
            if (payload := payload_of(data)) is not None:
                self.on_receive(port, neighbour, payload)
        elif int.from_bytes(packet_in[_COOKIE]) == self._cookie:
            self.on_host_frame(port, data)
