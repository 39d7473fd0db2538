"""The OpenFlow data plane against a real Open vSwitch."""

import asyncio
import functools
import os
import re
import signal
import socket
import struct
from contextlib import AsyncExitStack, asynccontextmanager
from random import Random

import pytest

import ezsegway
from deploy.labs import ovs
from deploy.labs.emulation import frames
from deploy.labs.emulation.isolation import isolated, network_of
from deploy.labs.emulation.matches import with_matches
from deploy.labs.emulation.traffic import Traffic
from deploy.labs.ovs.vswitch import bridges
from ezsegway.formats.matches import parse_match
from global_ctl.options import Options
from local_agent import dataplanes
from local_agent.config import AgentConfig, AttachedHost, Neighbour
from local_agent.dataplanes import SwitchError
from local_agent.dataplanes.openflow import switch as switch_module
from local_agent.dataplanes.openflow.in_band import DESTINATION, frame
from local_agent.dataplanes.openflow.wire.connection import read_message
from protocol.rules import WHOLE, Features, Hop, Rule
from tests.support import case, scenario

pytestmark = [pytest.mark.lab, pytest.mark.needs("root", "ovs-vswitchd", "mnexec")]
both_versions = pytest.mark.parametrize("version", ["OpenFlow13", "OpenFlow15"])

TRIANGLE = with_matches(scenario(("f", 1, "ac", "abc")))
MATCHES = {
    "f": TRIANGLE.flows[0].match,
    "g": parse_match({"ipv4_dst": "10.9.0.0/16", "tcp_dst": "0x100/0xff00", "ip_dscp": 3}),
    "h": parse_match({"eth_src": "02:00:00:00:00:00/ff:00:00:00:00:00", "eth_type": 0x88B5}),
}
FRAMES_TO = DESTINATION.to_bytes(6).hex(":")
FOR_FRAMES = 3
"""One entry for each of a's two neighbours, and one for its other ports."""


def rule(flow, *hops, tag=0):
    return Rule(flow, tag, tuple(Hop(*hop) for hop in hops))


DIRECT, AROUND = rule("f", ("c", 0, 1)), rule("f", ("b", 7, 1))
SPLIT = rule("f", ("c", 0, 77), ("b", 7, 179))


class Bench:
    """Three bridges, of which the tests drive `a`, s1 to Open vSwitch."""

    def __init__(self, network):
        self.network = network
        self.vsctl = network.vsctl

    def config(self, switch="a", **options):
        ports = self.network.emulation.ports[switch]
        reach = {} if "listen" in options else {"connect": self.network.address(switch)}
        return AgentConfig(
            switch,
            "",
            0,
            {name: Neighbour("127.0.0.1", 1, port=port) for name, port in ports.items()},
            hosts=(AttachedHost(1, MATCHES["f"]),) * (switch == "c"),
            dataplane="openflow",
            dataplane_options=reach | options,
            settle_ms=20,
            linger_ms=0,
        )

    def connect(self, switch="a", **options):
        return dataplanes.connect(self.config(switch, **options))

    def ofctl(self, command, *args):
        return self.network.ofctl(command, "a", *args)

    def flows(self):
        """All but the entries for the agents' own frames."""
        entries = self.ofctl("dump-flows", "--no-stats").splitlines()
        return sorted(entry for entry in entries if FRAMES_TO not in entry)

    def host_socket(self, switch):
        """Sends whole frames from the switch's host, and gets those that reach it."""
        host = self.network.emulation.hosts[switch]
        with network_of(host.pid):
            raw = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
            raw.bind((host.defaultIntf().name, 3))
        raw.settimeout(10)
        return raw

    def groups(self):
        return re.findall(r"group_id=(\d+)", self.ofctl("dump-groups"))

    @asynccontextmanager
    async def traffic(self, per_s=4000):
        """Flow f, with both its ways ready beyond `a`. Not a packet may be lost."""
        async with self.connect("b") as b, self.connect("c"), self.connect() as a:
            await b.apply([rule("f", ("c", 0, 1), tag=7)], MATCHES)
            await a.apply([DIRECT], MATCHES)
        with Traffic(self.network.emulation, TRIANGLE.flows, per_s) as traffic:
            yield
            tally = traffic.finish(updated=True)
        assert tally.sent["f"] > 100
        assert not tally.lost and not tally.duplicated


def on_bridges(test):
    """Run a coroutine in a lab of its own, with the first bridge speaking only `version`."""

    def run(**version):
        def lab():
            with bridges(TRIANGLE) as network:
                if version:
                    protocols = ",".join({"OpenFlow13", version["version"]})
                    network.vsctl("set", "bridge", "s1", f"protocols={protocols}")
                asyncio.run(asyncio.wait_for(test(Bench(network), **version), 60))

        isolated(lab)

    takes_version = test.__code__.co_argcount == 2
    wrapper = (lambda version: run(version=version)) if takes_version else (lambda: run())
    functools.update_wrapper(wrapper, test)
    del wrapper.__wrapped__
    return wrapper


@both_versions
@on_bridges
async def test_a_new_agent_reads_back_every_kind_of_rule(bench, version):
    rules = {
        SPLIT,
        rule("f", ("b", 0, 1), tag=4094),
        rule("g", ("b", 2, 1), tag=1),
        rule("g", ("c", 5, 1), tag=5),
        rule("h", ("b", 0, 1), ("b", 1, 2), ("c", 3, 5), tag=3),
    }
    async with bench.connect() as plane:
        assert plane.features == Features(256, 4094, 1_000_000 - FOR_FRAMES, 65536, 1)
        await plane.apply(list(rules), MATCHES)
    async with bench.connect() as plane:
        assert set(await plane.read(MATCHES)) == rules
        # It knows neither g, nor h with these fields.
        known = {"f": MATCHES["f"], "h": MATCHES["g"]}
        strays = [x for x in await plane.read(known) if x.flow != "f"]
        assert len({x.flow for x in strays} - set(MATCHES)) == 3
        await plane.apply([x._replace(hops=()) for x in strays], {})
        assert set(await plane.read(MATCHES)) == {x for x in rules if x.flow == "f"}
    assert len(bench.groups()) == 1


@both_versions
@on_bridges
async def test_replacing_rules_and_restarting_lose_no_packet(bench, version):
    async with bench.traffic():
        for _ in range(2):
            async with bench.connect() as plane:
                await plane.read(MATCHES)
                for each in [AROUND, SPLIT, DIRECT, SPLIT, rule("f", ("c", 0, 3), ("b", 7, 1))] * 4:
                    await plane.apply([each], MATCHES)
                    await asyncio.sleep(0.01)
            assert len(bench.groups()) == 1
    assert bench.network.emulation.packets_over(("a", "b")) > 0


@on_bridges
async def test_counted_shares_are_the_planned_ones(bench):
    emulation = bench.network.emulation

    def counts():
        return [emulation.packets_over(("a", to)) for to in "bc"]

    update, options = ovs.adapt(case("splittable-deadlock"), Options())
    moves = ezsegway.plan(update, options=options).plan.moves
    planned = next(lane.weight for move in moves for lane in move.new if lane.weight < WHOLE)
    async with bench.traffic(per_s=12_000), bench.connect() as plane:
        # Left to itself, Open vSwitch would round 104 in 256 to 112.
        for around in (planned, WHOLE * 3 // 10, WHOLE * 104 // 256, WHOLE // 64):
            await plane.apply([rule("f", ("b", 7, around), ("c", 0, WHOLE - around))], MATCHES)
            await asyncio.sleep(0.2)
            start = counts()
            while sum(counts()) < sum(start) + 8000:
                await asyncio.sleep(0.1)
            b, c = (now - then for now, then in zip(counts(), start, strict=True))
            share = around / WHOLE
            print(f"planned {share:.4f}, counted {b / (b + c):.4f} of {b + c} packets")
            spread = (share * (1 - share) / 8000) ** 0.5
            assert b / (b + c) == pytest.approx(share, abs=4.5 * spread)


@on_bridges
async def test_a_packet_can_leave_by_the_port_that_it_came_in_by(bench):
    async with bench.traffic(), bench.connect() as a, bench.connect("b") as b:
        await a.apply([rule("f", ("c", 0, 1), tag=2)], MATCHES)
        await b.apply([rule("f", ("a", 2, 1), tag=1)], MATCHES)
        await a.apply([rule("f", ("b", 1, 1))], MATCHES)
    assert bench.network.emulation.packets_over(("b", "a")) > 0


@on_bridges
async def test_what_others_put_on_the_switch_is_left_alone(bench):
    f = "udp,nw_src=10.0.0.1,nw_dst=10.0.0.3,udp_dst=5001,vlan_tci=0/0x1fff"
    bench.ofctl("add-group", "group_id=1,type=select,bucket=output:2")
    bench.ofctl("add-flow", "cookie=7,priority=30000,arp,actions=group:1")
    bench.ofctl("add-flow", f"cookie=0,priority=5,{f},actions=drop")
    foreign = bench.flows()
    async with bench.connect() as plane:
        assert await plane.read(MATCHES) == []
        await plane.apply([SPLIT], MATCHES)
        # Someone takes the agent's place, first for a deletion and then for a new rule.
        bench.ofctl("add-flow", f"cookie=8,priority=30000,{f},actions=drop")
        usurped = bench.flows()
        await plane.apply([rule("f")], MATCHES)
        with pytest.raises(SwitchError, match="flow f: someone else's rule"):
            await plane.apply([SPLIT], MATCHES)
        with pytest.raises(SwitchError, match="flow g: OFPFMFC_OVERLAP"):
            await plane.apply([rule("g", ("b", 0, 1))], {"g": parse_match({"eth_src": 2})})
    with pytest.raises(SwitchError, match="a host's rule: someone else's rule"):
        # This priority puts the host's rule, which matches 104 bits, at 30000.
        config = bench.config(priority=30408).changed(hosts=(AttachedHost(1, MATCHES["f"]),))
        await AsyncExitStack().enter_async_context(dataplanes.connect(config))
    assert bench.flows() == usurped and set(foreign) < set(usurped)
    assert bench.groups() == ["1"]


@on_bridges
async def test_a_full_table_refuses_new_rules_and_keeps_the_old(bench):
    limit = "create Flow_Table flow_limit=7 overflow_policy=refuse"
    bench.vsctl(*f"-- --id=@t {limit} -- set bridge s1 flow_tables:0=@t".split())
    bench.ofctl("add-flow", "arp,actions=drop")
    config = bench.config().changed(hosts=(AttachedHost(1, MATCHES["h"]),))
    g, h = rule("g", ("b", 0, 1)), rule("h", ("b", 0, 1), ("c", 0, 1))
    async with dataplanes.connect(config) as plane:
        assert plane.features.table_size == 2
        outcomes = await asyncio.gather(
            *(plane.apply([x], MATCHES) for x in (DIRECT, g, h, SPLIT)), return_exceptions=True
        )
        full = "the switch refused the rule of flow h: OFPFMFC_TABLE_FULL"
        assert [x and str(x) for x in outcomes] == [None, None, full, None]
        assert set(await plane.read(MATCHES)) == {SPLIT, g}
        await plane.apply([h, rule("g")], MATCHES)
        for bad, complaint in [
            (rule("x", ("b", 0, 1)), "flow x has no match"),
            (rule("f", ("z", 0, 1)), "no port leads to z"),
            (rule("f", ("b", 4095, 1)), "cannot carry tag 4095"),
        ]:
            with pytest.raises(SwitchError, match=complaint):
                await plane.apply([rule("h"), bad], MATCHES)
    assert len(bench.groups()) == 2
    async with bench.connect() as plane:
        assert set(await plane.read(MATCHES)) == {SPLIT, h}
        assert plane.features.table_size == 3, "the host is gone, and its rule with it"


@on_bridges
async def test_a_flow_can_change_its_match_or_its_name(bench):
    async with bench.connect() as plane:
        await plane.apply([SPLIT], MATCHES)
        await plane.apply([DIRECT], {"f": MATCHES["g"]})
        assert await plane.read({"f": MATCHES["g"]}) == [DIRECT]
        await plane.apply([rule("g", ("b", 0, 1)), rule("f")], MATCHES)
        assert await plane.read(MATCHES) == [rule("g", ("b", 0, 1))]
    assert bench.groups() == []


@both_versions
@on_bridges
async def test_link_changes_and_a_switch_that_dies(bench, version):
    emulation = bench.network.emulation
    emulation.set_link("a", "b", up=False)
    async with bench.connect() as plane:
        assert await plane.link_change() == ("b", False)
        emulation.set_link("a", "b", up=True)
        assert await plane.link_change() == ("b", True)
        emulation.switches["c"].cmd("ip link set", emulation.interface(("c", "a")), "down")
        assert await plane.link_change() == ("c", False)
        bench.vsctl("del-br", "s1")
        with pytest.raises(SwitchError, match="closed the connection"):
            while True:
                await plane.link_change()
        with pytest.raises(SwitchError, match="closed the connection"):
            await plane.apply([DIRECT], MATCHES)


@on_bridges
async def test_an_idle_switch_is_kept_and_a_frozen_one_given_up(bench):
    vswitchd = int((bench.network.folder / "ovs-vswitchd.pid").read_text())
    async with bench.connect(timeout_s=1) as plane:
        await asyncio.sleep(1.8)
        await plane.apply([DIRECT], MATCHES)
        os.kill(vswitchd, signal.SIGSTOP)
        with pytest.raises(SwitchError, match="silent for 1 s"):
            await plane.apply([AROUND], MATCHES)


@on_bridges
async def test_it_listens_for_its_own_switch(bench):
    async def call_in():
        await asyncio.sleep(0.1)
        for bridge in ("s2", "s1"):
            target = 'target="tcp:127.0.0.1:6653" max_backoff=1000'
            command = f"-- --id=@c create Controller {target} -- set bridge {bridge} controller=@c"
            await asyncio.to_thread(bench.vsctl, *command.split())

    config = bench.config().changed(dataplane_options={"datapath_id": 1})
    calling = asyncio.create_task(call_in())
    async with dataplanes.connect(config) as plane:
        await calling
        await plane.apply([DIRECT], MATCHES)
    assert len(bench.flows()) == 1


@on_bridges
async def test_the_wrong_switch_is_named(bench):
    with pytest.raises(SwitchError, match="datapath id 0x1, not 0x2a"):
        await AsyncExitStack().enter_async_context(bench.connect(datapath_id="0x2a"))
    bench.vsctl("set", "bridge", "s1", "protocols=OpenFlow10,OpenFlow14")
    with pytest.raises(SwitchError, match=r"offers OpenFlow 1\.0, 1\.4; enable 1\.3"):
        await AsyncExitStack().enter_async_context(bench.connect())


@on_bridges
async def test_a_plain_switch_gets_no_extensions_and_claims_no_groups(bench):
    """A relay disguises the bridge as another maker's, and refuses the question about groups."""
    bench.vsctl("set", "bridge", "s1", "protocols=OpenFlow13")

    async def relay(reader, writer):
        path = bench.network.address("a").removeprefix("unix:")
        from_switch, to_switch = await asyncio.open_unix_connection(path)

        async def pump(source, sink):
            while data := await read_message(source):
                if data[1] == 18 and data[8:10] == b"\0\x08":
                    writer.write(struct.pack("!BBH4sHH", 4, 1, 12, data[4:8], 1, 2))
                else:
                    sink.write(data.replace(b"Nicira", b"Nobody").replace(b"vSwitch", b"Gateway"))

        pumps = pump(reader, to_switch), pump(from_switch, writer)
        await asyncio.gather(*pumps, return_exceptions=True)

    await asyncio.start_server(relay, "127.0.0.1", 6640)
    async with bench.connect(connect="tcp:127.0.0.1:6640", max_tag=0) as plane:
        assert plane.features == Features(1, 0, 1_000_000 - FOR_FRAMES, 0, 1)
        await plane.apply([DIRECT], MATCHES)
        assert await plane.read(MATCHES) == [DIRECT]
        with pytest.raises(SwitchError, match="cannot split"):
            await plane.apply([rule("f", ("b", 0, 1), ("c", 0, 1))], MATCHES)
    (entry,) = bench.flows()
    assert re.search(r"tp_dst=5001 actions=output:\d$", entry) and "vlan" not in entry


@on_bridges
async def test_a_rule_where_one_was_just_deleted_is_confirmed_only_once_settled(bench):
    async def held(plane, rules):
        """Whether the switch has the rule while its confirmation is still to come."""
        call = asyncio.create_task(plane.apply(rules, MATCHES))
        while not any("tp_dst=5001" in x and "priority=30000" in x for x in bench.flows()):
            await asyncio.sleep(0.01)
        await asyncio.wait([call], timeout=0.3)
        return call.cancel()

    slow = bench.config().changed(settle_ms=3_600_000)
    async with dataplanes.connect(slow) as plane:
        for rules in ([DIRECT], [AROUND], [rule("f")], [rule("g", ("c", 0, 1))]):
            await plane.apply(rules, MATCHES)
        assert await held(plane, [DIRECT])
    async with bench.connect() as plane:
        await plane.apply([rule("f")], MATCHES)
    async with dataplanes.connect(slow) as plane:
        assert await held(plane, [DIRECT])


@both_versions
@on_bridges
async def test_frames_cross_the_link_and_none_gets_in_from_a_host(bench, version):
    heard = asyncio.Queue()
    async with bench.connect() as a, bench.connect("b") as b:
        for plane in (a, b):
            plane.frames.on_receive = lambda _, *what: heard.put_nowait(what)
        # A flow that takes every UDP packet must not carry the host's frame on to b.
        await a.apply([rule("all", ("b", 0, 1))], {"all": parse_match({"ip_proto": 17})})
        bench.host_socket("a").send(frame(b"from a host"))
        while "n_packets=1," not in bench.ofctl("dump-flows", f"dl_dst={FRAMES_TO}"):
            await asyncio.sleep(0.05)
        a.frames.send("b", b"x")
        assert await heard.get() == ("a", b"x")
        b.frames.send("a", bytes(1400))
        assert await heard.get() == ("b", bytes(1400))


@on_bridges
async def test_only_the_reserved_vlans_are_touched(bench):
    def packet(number, vlan=None):
        plain = frames.build(MATCHES["f"], number, Random(0))
        return plain[:12] + struct.pack("!HH", 0x8100, vlan) + plain[12:] if vlan else plain

    reserved = {"vlans": [3840, 3850]}
    async with bench.connect("c", **reserved) as c, bench.connect(**reserved) as a:
        assert a.features.max_tag == 11
        await a.apply([DIRECT, rule("g", ("b", 11, 1), tag=1)], MATCHES)
        assert re.search(r"dl_vlan=3840,.*set_field:7946->vlan_vid", "".join(bench.flows()))
        assert rule("g", ("b", 11, 1), tag=1) in await a.read(MATCHES)
        assert await c.read(MATCHES) == []
        bench.ofctl("add-flow", "priority=1,dl_vlan=100,actions=output:3,output:2")
        source, sink = bench.host_socket("a"), bench.host_socket("c")
        for each in (packet(1, vlan=100), packet(2, vlan=3841), packet(3)):
            source.send(each)
        arrivals = iter(lambda: frames.number_of(sink.recv(256)), ...)
        assert next(filter(None, arrivals)) == 3
    assert bench.network.emulation.packets_over(("a", "c")) >= 2, "the tenant's frame reached c"


@both_versions
@on_bridges
async def test_someone_elses_odd_rules_are_not_in_the_way(bench, version):
    f = "udp,nw_src=10.0.0.1,nw_dst=10.0.0.3,udp_dst=5001,vlan_tci=0/0x1fff"
    for number, rest in enumerate(
        [
            "actions=move:NXM_OF_IP_SRC[]->NXM_OF_IP_DST[],output:2",
            "reg3=1,ct_state=-trk,tun_id=5,actions=ct(table=1),learn(table=2,eth_src)",
            "udp_src=1,actions=write_metadata:1,goto_table:1",
        ]
    ):
        bench.ofctl("add-flow", f"priority={number},{f},{rest}")
    async with bench.connect() as plane:
        await plane.apply([DIRECT], MATCHES)
        assert await plane.read(MATCHES) == [DIRECT]


@both_versions
@on_bridges
async def test_what_is_done_behind_the_agent_is_found(bench, version):
    switch_module._COMPARE_EVERY_S, switch_module._COMPARED_PER_S = 0, float("inf")
    config = bench.config().changed(hosts=(AttachedHost(1, MATCHES["h"]),))
    async with dataplanes.connect(config) as plane:
        for deed in [
            ("del-flows",),
            ("del-flows", "udp"),
            ("del-groups",),
            ("mod-flows", "tcp,actions=drop"),
            ("mod-flows", "tcp,actions=move:NXM_OF_IP_SRC[]->NXM_OF_IP_DST[]"),
            ("mod-flows", "dl_type=0x88b5,actions=output:2"),
            ("del-flows", f"dl_dst={FRAMES_TO}"),
        ]:
            await plane.apply([SPLIT, rule("g", ("b", 0, 1))], MATCHES)
            bench.ofctl("add-flow", "priority=9,arp,actions=drop")
            assert await plane.find_drift() is None
            bench.ofctl(*deed)
            assert "someone else" in await plane.find_drift(), deed
            assert await plane.find_drift() is None
            assert any("0x88b5 actions=output:1" in entry for entry in bench.flows())
            assert bench.ofctl("dump-flows").count(FRAMES_TO) == FOR_FRAMES


@on_bridges
async def test_an_unused_group_lingers_unless_its_room_is_needed(bench):
    async with dataplanes.connect(bench.config().changed(linger_ms=None)) as plane:
        plane._groups.most = 2
        for each in (SPLIT, DIRECT, SPLIT, DIRECT):
            await plane.apply([each], MATCHES)
        await asyncio.sleep(0.6)
        lingering = sorted(bench.groups())
        await plane.apply([SPLIT], MATCHES)
        assert len(lingering) == len(bench.groups()) == 2
        assert len(set(lingering) & set(bench.groups())) == 1
