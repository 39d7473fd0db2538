"""Datagrams to and from the neighbours by a UDP socket, as on a management network."""

import asyncio
import socket
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from local_agent.config import AgentConfig, Neighbour
from protocol.config_files import ConfigError

_LOOKUP_S = 1.0


def bind(config: AgentConfig) -> socket.socket:
    family = socket.AF_INET6 if ":" in config.host else socket.AF_INET
    udp = socket.socket(family, socket.SOCK_DGRAM)
    try:
        udp.bind((config.host, config.udp_port))
    except OSError as error:
        udp.close()
        raise ConfigError(f"UDP {config.host}:{config.udp_port}: {error.strerror}") from None
    return udp


class UdpNeighbours(asyncio.DatagramProtocol):
    def __init__(
        self,
        udp: socket.socket,
        neighbours: Mapping[str, Neighbour],
        on_receive: Callable[[bytes], None],
    ) -> None:
        self._udp, self._neighbours, self._on_receive = udp, neighbours, on_receive
        self._transport: asyncio.DatagramTransport | None = None
        self._addresses: dict[str, Any] = {}

    async def serve(self) -> None:
        """Until cancelled."""
        loop = asyncio.get_running_loop()
        self._transport, _ = await loop.create_datagram_endpoint(lambda: self, sock=self._udp.dup())
        try:
            await asyncio.gather(loop.create_future(), *map(self._resolve, self._neighbours))
        finally:
            self._transport.close()

    def send(self, neighbour: str, payload: bytes) -> None:
        if self._transport and neighbour in self._addresses:
            self._transport.sendto(payload, self._addresses[neighbour])

    def datagram_received(self, data: bytes, addr: Any) -> None:
        self._on_receive(data)

    async def _resolve(self, name: str) -> None:
        """An address is taken at once. A name is looked up off the loop, now and then, since it
        may belong to a container that starts later or moves."""
        peer = self._neighbours[name]
        query = peer.host, peer.udp_port, self._udp.family, socket.SOCK_DGRAM
        with suppress(OSError, UnicodeError):
            self._addresses[name] = socket.getaddrinfo(*query, flags=socket.AI_NUMERICHOST)[0][4]
            return
        while True:
            with suppress(OSError, UnicodeError):
                self._addresses[name] = (await asyncio.to_thread(socket.getaddrinfo, *query))[0][4]
            await asyncio.sleep(_LOOKUP_S * (10 if name in self._addresses else 1))
