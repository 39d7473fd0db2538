"""Which of a switch's links are up."""

import asyncio
from collections import deque
from collections.abc import Mapping
from typing import Any

from local_agent.dataplanes.openflow.wire.connection import Connection

_MOST_UNREAD = 4096
_USUAL_MISS_SEND_LEN = 128


class Links:
    def __init__(self, connection: Connection, ports: Mapping[str, int]) -> None:
        self._connection = connection
        self._neighbours = {port: name for name, port in ports.items()}
        self._down: set[int] = set()
        self._changes: deque[tuple[str, bool]] = deque(maxlen=_MOST_UNREAD)
        self._news = asyncio.Event()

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
        working = {port.port_no for port in ports if self._is_up(port)}
        for port in self._neighbours:
            self._note(port, port in working)
        connection.on_port_status = self._on_status
        for status in early:
            self._on_status(status)

    async def change(self) -> tuple[str, bool]:
        while not self._changes:
            self._connection.check()
            self._news.clear()
            await self._news.wait()
        return self._changes.popleft()

    def _on_status(self, status: Any) -> None:
        deleted = status.reason == self._connection.codec.ofproto.OFPPR_DELETE
        self._note(status.desc.port_no, not deleted and self._is_up(status.desc))

    def _is_up(self, port: Any) -> bool:
        ofp = self._connection.codec.ofproto
        return not (port.state & ofp.OFPPS_LINK_DOWN or port.config & ofp.OFPPC_PORT_DOWN)

    def _note(self, port: int, up: bool) -> None:
        if port in self._neighbours and up == (port in self._down):
            self._down ^= {port}
            self._changes.append((self._neighbours[port], up))
            self._news.set()
