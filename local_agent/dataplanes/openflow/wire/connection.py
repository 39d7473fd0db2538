"""One OpenFlow connection: requests and their replies, barriers, errors and echoes."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from local_agent.dataplanes import SwitchError
from local_agent.dataplanes.openflow.wire.codec import HEADER, Codec, records

_MULTIPART_HEADER = 16
_XIDS = 1 << 32
_MOST_UNSENT = 16 << 20


class Unsupported(SwitchError):
    """The switch answered a request with an error."""


@dataclass(eq=False)
class _Exchange:
    """Messages that were sent together, and what has come back, by transaction id."""

    xids: range
    awaited: set[int]
    replies: dict[int, list[bytes]] = field(default_factory=lambda: defaultdict(list))
    errors: dict[int, str] = field(default_factory=dict)
    answered: asyncio.Event = field(default_factory=asyncio.Event)


async def read_message(reader: asyncio.StreamReader) -> bytes:
    try:
        header = await reader.readexactly(HEADER.size)
        return header + await reader.readexactly(HEADER.unpack(header)[2] - HEADER.size)
    except (EOFError, OSError):
        raise SwitchError("the switch closed the connection") from None
    except ValueError:
        raise SwitchError("the other end does not speak OpenFlow") from None


class Connection:
    """Once the switch has gone away, every call raises `SwitchError`."""

    def __init__(
        self,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
        codec: Codec,
        timeout_s: float,
    ) -> None:
        self.codec = codec
        self.datapath_id = 0
        self.on_port_status: Callable[[Any], None] = lambda status: None
        self.on_packet_in: Callable[[bytes], None] = lambda message: None
        self.on_lost: Callable[[], None] = lambda: None
        self._reader, self._writer = reader, writer
        self._timeout_s = timeout_s
        self._exchanges: list[_Exchange] = []
        self._next_xid = 1
        self._heard = False
        self._lost: str | None = None

    async def __aenter__(self) -> Self:
        self._tasks = [asyncio.create_task(job) for job in (self._receive(), self._keep_alive())]
        return self

    async def __aexit__(self, *_: object) -> None:
        self._lose("the agent has left the switch")
        await asyncio.wait(self._tasks)

    def check(self) -> None:
        if self._lost:
            raise SwitchError(self._lost)

    def tell(self, message: bytes) -> None:
        """Send a message that may be lost: if the switch is not reading, it is dropped."""
        if not self._lost and self._writer.transport.get_write_buffer_size() < _MOST_UNSENT:
            self._writer.write(message)

    async def change(self, messages: Sequence[Any]) -> list[str | None]:
        """Send the messages under one barrier. Returns the error, if any, that each one met.
        A message is one of os-ken's, or its bytes."""
        if not messages:
            return []
        sent = await self._exchange([*messages, self.codec.message("BarrierRequest")], answered=1)
        *errors, barrier = map(sent.errors.get, sent.xids)
        if barrier:
            raise SwitchError(f"the switch refused a barrier: {barrier}")
        return errors

    async def ask(self, kind: str) -> Any:
        """The reply to a request that takes no arguments."""
        (replies,) = await self._replies(self.codec.message(kind))
        return self._parse(replies[0])

    async def bodies(self, request: Any) -> list[Any]:
        """All that a multipart request brings."""
        (replies,) = await self._replies(request)
        bodies = [self._parse(reply).body for reply in replies]
        return [x for body in bodies for x in (body if isinstance(body, list) else [body])]

    async def raw_bodies(self, *requests: Any) -> list[bytes]:
        """All that each multipart request brings, not yet parsed, in one round trip."""
        answers = await self._replies(*requests)
        return [b"".join(reply[_MULTIPART_HEADER:] for reply in each) for each in answers]

    async def records(self, request: Any) -> list[bytes]:
        """All that a multipart request brings, cut into records."""
        return list(records(*await self.raw_bodies(request)))

    async def _replies(self, *messages: Any) -> list[list[bytes]]:
        sent = await self._exchange(messages, answered=len(messages))
        for message, xid in zip(messages, sent.xids, strict=True):
            if error := sent.errors.get(xid):
                name = "a request" if type(message) is bytes else type(message).__name__
                raise Unsupported(f"the switch refused {name}: {error}")
        return [sent.replies[xid] for xid in sent.xids]

    async def _exchange(self, messages: Sequence[Any], answered: int) -> _Exchange:
        """Send them in one write, and wait for the answers to the last `answered` of them."""
        self.check()
        first = self._next_xid if self._next_xid + len(messages) < _XIDS else 1
        xids = range(first, first + len(messages))
        self._next_xid = xids.stop
        chunks: list[bytes] = []
        for xid, message in zip(xids, messages, strict=True):
            data = message if type(message) is bytes else self.codec.pack(message)
            chunks += data[:4], xid.to_bytes(4), data[8:]
        sent = _Exchange(xids, set(xids[len(xids) - answered :]))
        self._exchanges.append(sent)
        try:
            self._writer.write(b"".join(chunks))
            if sent.awaited:
                await sent.answered.wait()
        finally:
            self._exchanges.remove(sent)
        self.check()
        return sent

    async def _receive(self) -> None:
        try:
            while True:
                self._take(await read_message(self._reader))
        except SwitchError as error:
            self._lose(str(error))

    def _take(self, data: bytes) -> None:
        ofp = self.codec.ofproto
        version, kind, size, xid = HEADER.unpack_from(data)
        self._heard = True
        if kind == ofp.OFPT_ECHO_REQUEST:
            self._writer.write(HEADER.pack(version, ofp.OFPT_ECHO_REPLY, size, xid) + data[8:])
        elif kind == ofp.OFPT_PORT_STATUS:
            self.on_port_status(self._parse(data))
        elif kind == ofp.OFPT_PACKET_IN:
            self.on_packet_in(data)
        elif kind != ofp.OFPT_FLOW_REMOVED:
            for sent in (x for x in self._exchanges if xid in x.xids):
                if kind == ofp.OFPT_ERROR:
                    sent.errors[xid] = self.codec.explain(data.ljust(HEADER.size + 4, b"\xff"))
                else:
                    sent.replies[xid].append(data)
                more = int.from_bytes(data[10:12]) & ofp.OFPMPF_REPLY_MORE
                if not (kind == ofp.OFPT_MULTIPART_REPLY and more):
                    sent.awaited.discard(xid)
                if not sent.awaited:
                    sent.answered.set()

    def _parse(self, data: bytes) -> Any:
        try:
            return self.codec.parse(data)
        except Exception as error:  # os-ken's parsers fail in no one way.
            raise SwitchError(f"the switch sent a malformed message of type {data[1]}") from error

    async def _keep_alive(self) -> None:
        """It counts rounds rather than time, so a stall of the agent's own is not held against
        the switch."""
        silent_rounds = 0
        while silent_rounds < 3:
            await asyncio.sleep(self._timeout_s / 3)
            silent_rounds = 0 if self._heard else silent_rounds + 1
            self._heard = False
            if silent_rounds:
                echo = self.codec.ofproto.OFPT_ECHO_REQUEST
                self._writer.write(HEADER.pack(self.codec.version, echo, HEADER.size, 0))
        self._lose(f"the switch has been silent for {self._timeout_s:g} s")

    def _lose(self, reason: str) -> None:
        self._lost = self._lost or reason
        for task in self._tasks:
            task.cancel()
        for sent in self._exchanges:
            sent.answered.set()
        self._writer.transport.abort()
        self.on_lost()
