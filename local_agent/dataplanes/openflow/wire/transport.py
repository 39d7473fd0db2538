"""Reaching a switch, or waiting for it, and agreeing on a version of OpenFlow."""

import asyncio
import logging
import os
import struct
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, closing

from local_agent.dataplanes import SwitchError
from local_agent.dataplanes.openflow.settings import Address, Settings
from local_agent.dataplanes.openflow.wire.codec import HEADER, OPENFLOW_13, OPENFLOW_15, Codec
from local_agent.dataplanes.openflow.wire.connection import Connection, read_message

Streams = tuple[asyncio.StreamReader, asyncio.StreamWriter]

_log = logging.getLogger(__name__)
_HELLO, _VERSION_BITMAP = 0, 1
_SPOKEN = 1 << OPENFLOW_13 | 1 << OPENFLOW_15
_RETRY_S = 0.1


@asynccontextmanager
async def open_connection(settings: Settings) -> AsyncIterator[Connection]:
    async with AsyncExitStack() as stack:
        if settings.listen:
            yield await _await_switch(settings, stack)
        else:
            yield await stack.enter_async_context(_greet(await _dial(settings), settings))


async def _dial(settings: Settings) -> Streams:
    """A switch that starts with its agent gets `timeout_s` to open its socket."""
    place, port = settings.address
    cause = "no answer"
    try:
        async with asyncio.timeout(settings.timeout_s):
            while True:
                try:
                    if port is None:
                        return await asyncio.open_unix_connection(place)
                    return await asyncio.open_connection(place, port)
                except OSError as error:
                    cause = _cause(error)
                await asyncio.sleep(_RETRY_S)
    except TimeoutError:
        raise SwitchError(f"cannot reach the switch at {settings.address}: {cause}") from None


async def _await_switch(settings: Settings, stack: AsyncExitStack) -> Connection:
    """The first caller that proves to be the switch. Others are turned away."""
    callers: asyncio.Queue[Streams] = asyncio.Queue()
    try:
        with closing(await _listen(settings.address, callers)):
            while True:
                try:
                    return await stack.enter_async_context(_greet(await callers.get(), settings))
                except SwitchError as error:
                    _log.warning("turned away a caller at %s: %s", settings.address, error)
    finally:
        while not callers.empty():
            callers.get_nowait()[1].close()


async def _listen(address: Address, callers: asyncio.Queue[Streams]) -> asyncio.Server:
    def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        callers.put_nowait((reader, writer))

    try:
        if address.port is None:
            return await asyncio.start_unix_server(accept, address.place)
        return await asyncio.start_server(accept, *address)
    except OSError as error:
        raise SwitchError(f"cannot listen at {address}: {_cause(error)}") from None


@asynccontextmanager
async def _greet(streams: Streams, settings: Settings) -> AsyncIterator[Connection]:
    reader, writer = streams
    with closing(writer):
        # By hand, for os-ken cannot write a version bitmap.
        bitmap = struct.pack("!HHI", _VERSION_BITMAP, 8, _SPOKEN)
        writer.write(HEADER.pack(OPENFLOW_15, _HELLO, HEADER.size + len(bitmap), 0) + bitmap)
        try:
            hello = await asyncio.wait_for(read_message(reader), settings.timeout_s)
        except TimeoutError:
            raise SwitchError(f"no OpenFlow hello at {settings.address}") from None
        async with Connection(reader, writer, Codec(_version(hello)), settings.timeout_s) as link:
            link.datapath_id = (await link.ask("FeaturesRequest")).datapath_id
            if settings.datapath_id not in (None, link.datapath_id):
                raise SwitchError(
                    f"the switch has datapath id {link.datapath_id:#x}, "
                    f"not {settings.datapath_id:#x}"
                )
            yield link


def _version(hello: bytes) -> int:
    highest, kind, _, _ = HEADER.unpack_from(hello)
    if kind != _HELLO:
        raise SwitchError("the other end does not speak OpenFlow")
    offered, at = 1 << min(highest, OPENFLOW_15), HEADER.size
    while at + 8 <= len(hello):
        element, size, bits = struct.unpack_from("!HHI", hello, at)
        if element == _VERSION_BITMAP:
            offered = bits
        at += max(8, (size + 7) // 8 * 8)
    if not offered & _SPOKEN:
        versions = ", ".join(f"1.{n - 1}" for n in range(1, 32) if offered >> n & 1)
        raise SwitchError(f"the switch offers OpenFlow {versions}; enable 1.3 or 1.5 on it")
    return (offered & _SPOKEN).bit_length() - 1


def _cause(error: OSError) -> str:
    return os.strerror(error.errno) if error.errno else str(error)
