"""The parts of the OpenFlow data plane that need no switch."""

import asyncio
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from local_agent import dataplanes
from local_agent.config import AgentConfig, Neighbour
from local_agent.dataplanes import SwitchError
from local_agent.dataplanes.openflow.pipeline import slots
from local_agent.dataplanes.openflow.wire.connection import read_message
from protocol.config_files import ConfigError


def connect(options, ports=(1, 2)):
    peers = {f"n{i}": Neighbour("127.0.0.1", 1, port=port) for i, port in enumerate(ports)}
    return dataplanes.connect(
        AgentConfig("a", "", 0, peers, dataplane="openflow", dataplane_options=options)
    )


async def enter(plane):
    async with plane:
        pytest.fail("it connected")


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"conect": "unix:/x"}, "unknown option 'conect'; choose from connect, listen"),
        ({"connect": "unix:/x", "listen": "unix:/y"}, "not both"),
        ({"connect": "127.0.0.1:6653"}, "connect: '127.0.0.1:6653' is neither tcp:IP:PORT"),
        ({"connect": "tcp:127.0.0.1:65536"}, "is neither"),
        ({"connect": None}, "is neither"),
        ({"listen": "tcp:0.0.0.0:6653"}, "could pose as the switch"),
        ({"priority": 511}, "priority: 511 is not a whole number from 512 to 65535"),
        ({"table": True}, "table: True is not a whole number"),
        ({"weight_steps": 100}, "not a power of two"),
    ],
)
def test_bad_options_are_named(options, complaint):
    with pytest.raises(ConfigError, match=complaint):
        asyncio.run(enter(connect(options)))


@pytest.mark.parametrize(
    ("ports", "complaint"),
    [((1, 2**32), "n1: port must be"), ((3, 3), "n0 and n1 are both on port 3")],
)
def test_bad_ports_are_named(ports, complaint):
    with pytest.raises(ConfigError, match=complaint):
        asyncio.run(enter(connect({}, ports)))


def test_a_missing_switch_is_named(tmp_path):
    with pytest.raises(SwitchError, match=r"cannot reach the switch at unix:.*/s: No such file"):
        asyncio.run(enter(connect({"connect": f"unix:{tmp_path}/s", "timeout_s": 1})))


async def meet(peer):
    async with await asyncio.start_server(peer, "127.0.0.1", 0) as server:
        port = server.sockets[0].getsockname()[1]
        await enter(connect({"connect": f"tcp:127.0.0.1:{port}"}))


HELLO = b"\x04\x00\x00\x08\0\0\0\0"


@pytest.mark.parametrize(
    ("answer", "complaint"),
    [
        (b"", "closed the connection"),
        (b"\x04\x00\x00\x03\0\0\0\0", "does not speak OpenFlow"),
        (b"\x01\x00\x00\x08\0\0\0\0", r"offers OpenFlow 1\.0;"),
        (HELLO + b"\x04\x06\x00\x09\0\0\0\x01\0", "malformed message of type 6"),
        (HELLO + b"\x04\x01\x00\x0c\0\0\0\x01\0\x01\0\x05", "OFPBRC_EPERM"),
    ],
)
def test_a_peer_that_is_no_switch_is_a_switch_error(answer, complaint):
    async def peer(reader, writer):
        await reader.readexactly(16)
        writer.write(answer[:8])
        if answer[8:]:
            await reader.readexactly(8)
            writer.write(answer[8:])
            await reader.read()
        writer.close()

    with pytest.raises(SwitchError, match=complaint):
        asyncio.run(meet(peer))


def test_an_echo_comes_back_with_its_id_and_data():
    heard = []

    async def peer(reader, writer):
        writer.write(HELLO + b"\x04\x02\x00\x0a\0\0\0\x2ahi")
        heard.extend([await read_message(reader) for _ in ("hello", "features", "echo")])
        writer.close()

    with pytest.raises(SwitchError, match="closed the connection"):
        asyncio.run(meet(peer))
    assert b"\x04\x03\x00\x0a\0\0\0\x2ahi" in heard


@given(st.lists(st.integers(1, 2**32), min_size=1, max_size=6))
def test_slots_leave_no_hop_out_and_stay_close(weights):
    parts = slots(weights, 256)
    assert min(parts) >= 1 and 256 % sum(parts) == 0
    starved = sum(weight * 256 < sum(weights) for weight in weights)
    for weight, part in zip(weights, parts, strict=True):
        assert abs(part / sum(parts) - weight / sum(weights)) * 256 < 1 + starved


def test_the_data_plane_imports_nothing_heavy():
    code = (
        "import sys; from local_agent.dataplanes.openflow.wire.codec import Codec;"
        "Codec(4), Codec(6); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    heavy = {"networkx", "numpy", "pydantic", "highspy", "oslo_config", "pbr", "global_ctl"}
    assert "os_ken.ofproto.ofproto_v1_5_parser" in loaded
    assert not heavy & {name.partition(".")[0] for name in loaded}
