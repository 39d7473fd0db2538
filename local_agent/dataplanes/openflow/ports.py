"""A switch's ports: which are up, and which lead to which neighbour."""

import asyncio
from collections import deque
from typing import Any

from local_agent.config import AgentConfig
from local_agent.dataplanes.openflow.settings import LAST_PORT
from local_agent.dataplanes.openflow.wire.connection import Connection

_NOT_COUNTED = 2**64 - 1
_MOST_UNREAD = 4096
_USUAL_MISS_SEND_LEN = 128


class Ports:
    def __init__(self, connection: Connection, config: AgentConfig) -> None:
        self.neighbours = sorted(config.neighbours)
        self.toward = {name: x.port for name, x in config.neighbours.items() if x.port}
        self.leads_to = {port: name for name, port in self.toward.items()}
        self.sought = frozenset(config.neighbours.keys() - self.toward.keys())
        """The neighbours with no port in the configuration."""
        self.of_hosts = sorted({host.port for host in config.hosts})
        self._configured = {*self.leads_to, *self.of_hosts}
        self._connection = connection
        self._up: set[int] = set()
        self._down: set[str] = set()
        self._changes: deque[tuple[str, bool]] = deque(maxlen=_MOST_UNREAD)
        self._news = asyncio.Event()

    @property
    def unconfigured(self) -> list[int]:
        """Those that are up, and could lead to a sought neighbour."""
        return [port for port in self._up - self._configured if self.may_find(port)]

    def may_find(self, port: int) -> bool:
        return bool(self.sought) and 0 < port <= LAST_PORT and port not in self._configured

    def assign(self, neighbour: str, port: int) -> bool:
        """Returns whether the neighbour had another port, or the port another neighbour."""
        old_port, old_neighbour = self.toward.pop(neighbour, 0), self.leads_to.pop(port, "")
        self.leads_to.pop(old_port, None)
        self.toward.pop(old_neighbour, None)
        self.toward[neighbour], self.leads_to[port] = port, neighbour
        self._review()
        return bool(old_port or old_neighbour)

    async def watch(self) -> None:
        """Start watching. A port that the switch does not have is down."""
        connection, codec = self._connection, self._connection.codec
        early: list[Any] = []
        connection.on_port_status, connection.on_lost = early.append, self._news.set
        # Open vSwitch sends a connection that it accepted no events until this length is set.
        config = await connection.ask("GetConfigRequest")
        if not config.miss_send_len:
            await connection.change(
                [codec.message("SetConfig", flags=config.flags, miss_send_len=_USUAL_MISS_SEND_LEN)]
            )
        ports = await connection.bodies(codec.message("PortDescStatsRequest"))
        self._up = {port.port_no for port in ports if self._is_up(port)}
        self._review()
        connection.on_port_status = self._on_status
        for status in early:
            self._on_status(status)

    async def bytes_sent(self) -> dict[str, int]:
        """Toward each neighbour."""
        codec = self._connection.codec
        request = codec.message("PortStatsRequest", flags=0, port_no=codec.ofproto.OFPP_ANY)
        ports = await self._connection.bodies(request)
        known = (x for x in ports if x.port_no in self.leads_to and x.tx_bytes != _NOT_COUNTED)
        return {self.leads_to[port.port_no]: port.tx_bytes for port in known}

    async def link_change(self) -> tuple[str, bool]:
        while not self._changes:
            self._connection.check()
            self._news.clear()
            await self._news.wait()
        return self._changes.popleft()

    def _on_status(self, status: Any) -> None:
        deleted = status.reason == self._connection.codec.ofproto.OFPPR_DELETE
        up = not deleted and self._is_up(status.desc)
        (self._up.add if up else self._up.discard)(status.desc.port_no)
        self._review()

    def _is_up(self, port: Any) -> bool:
        ofp = self._connection.codec.ofproto
        return not (port.state & ofp.OFPPS_LINK_DOWN or port.config & ofp.OFPPC_PORT_DOWN)

    def _review(self) -> None:
        down = {name for name, port in self.toward.items() if port not in self._up}
        self._changes.extend((name, name not in down) for name in sorted(down ^ self._down))
        self._down = down
        self._news.set()
