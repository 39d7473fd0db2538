import json
import re
import stat

import pytest
import yaml

import ezsegway
from ezsegway.service.provision import init
from local_agent.config import AgentConfig, AttachedHost, Neighbour
from protocol.rules import Field
from tests.support import CASES, ROOT, document, scenario

NETWORK = scenario(("f", 1, "ab", "acb"), delay=2).network


def site(**changes):
    switches = {
        name: {"address": f"10.0.0.{i}", "ports": dict(zip(others, (1, 2), strict=True))}
        for i, (name, others) in enumerate((("a", "bc"), ("b", "ac"), ("c", "ab")), 1)
    }
    switches["a"] |= changes
    return {"controller": {"address": "10.0.0.9"}, "switches": switches}


def addressed(controller, *switches):
    """A site from each daemon's address, or its whole entry."""
    entries = [x if isinstance(x, dict) else {"address": x} for x in (controller, *switches)]
    ported = site()["switches"]
    switches = {
        s: {"ports": ported[s]["ports"]} | x for s, x in zip("abc", entries[1:], strict=True)
    }
    return {"controller": entries[0], "switches": switches}


def controlled(**controller):
    return site() | {"controller": controller}


def attached(**options):
    """All on loopback, with each named switch's `dataplane_options`."""
    return addressed(
        {}, *({"dataplane_options": options[s]} if s in options else {} for s in "abc")
    )


def hosts(*ports_and_matches):
    return site(hosts=[{"port": port, "match": match} for port, match in ports_and_matches])


V6 = "fd00::1", "fd00::2", "fd00::3"
TO, FROM = {"ipv4_dst": "10.1.0.0/24"}, {"ipv4_src": "10.2.0.0/24"}


def test_by_default_all_is_on_loopback_and_keys_are_private(cli, tmp_path):
    assert cli("init", CASES / "waypoint.json", "-o", tmp_path / "s").code == 0
    assert json.loads((tmp_path / "s/controller.json").read_text())["listen"] == "127.0.0.1"
    agents = [AgentConfig.load(path) for path in tmp_path.glob("s/agents/*.json")]
    assert {agent.host for agent in agents} == {"127.0.0.1"}
    assert len({agent.udp_port for agent in agents}) == len(agents) > 2
    modes = [stat.S_IMODE(path.stat().st_mode) for path in tmp_path.rglob("*.key")]
    assert modes == [0o600] * (len(agents) + 2)


def test_a_bare_network_will_do(cli, tmp_path):
    (tmp_path / "net.json").write_text(json.dumps(document(("f", 1, "ab", "ab"))["network"]))
    assert cli("init", tmp_path / "net.json", "-o", tmp_path / "s").code == 0
    assert sorted(path.stem for path in tmp_path.glob("s/agents/*.json")) == ["a", "b"]


def test_a_site_gives_addresses_ports_and_hosts(tmp_path):
    content = hosts((3, {"eth_dst": "00:00:00:00:00:07"}))
    made = init(NETWORK, tmp_path / "s", site=content, dataplane="openflow")
    a = AgentConfig.load(made.agents["a"])
    assert (a.host, a.controller, a.dataplane) == ("10.0.0.1", "tcp://10.0.0.9:7400", "openflow")
    assert a.neighbours["c"] == Neighbour("10.0.0.3", 7412, 2, 2)
    assert a.hosts == (AttachedHost(3, (Field("eth_dst", 7, 2**48 - 1),)),)


def test_each_link_has_a_key_that_only_its_ends_hold(tmp_path):
    made = init(NETWORK, tmp_path / "s")
    a, b, c = (AgentConfig.load(made.agents[name]).load_keys().links for name in "abc")
    assert (a["b"], a["c"], b["c"]) == (b["a"], c["a"], c["b"])
    assert len({a["b"], a["c"], b["c"]}) == 3


def test_any_name_stays_inside_the_folder(tmp_path):
    content = {"links": [{"a": "../x", "b": "../X", "capacity_mbps": 1, "delay_ms": 1}]}
    network = ezsegway.scenario_from_dict({"network": content, "flows": []}).network
    paths = init(network, tmp_path / "s").agents
    assert {path.parent for path in paths.values()} == {tmp_path / "s/agents"}
    assert len({path.name.lower() for path in paths.values()}) == 2
    assert [AgentConfig.load(path).name for path in paths.values()] == [*paths]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (site(ports={"b": 1, "c": 1}), "b and c are both on port 1"),
        (site(ports={"b": 1, "c": 2, "a": 3}), "ports: a is not a neighbour"),
        (site(address="127.0.0.1"), "switches: a: needs an address"),
        (site(address="10.0.0.2", udp_port=7411), "a and b have the same address and UDP port"),
        (site(address="a b"), "switches: a: address: must be an IP address or a host's name"),
        (site(udp_port=70000), "switches: a: udp_port: must be less than or equal to 65535"),
        (site(adress="10.0.0.1"), "switches: a: adress: unknown key"),
        (site(hosts=[{"port": 3, "match": {"ipv4_dest": "1.2.3.4"}}]), "did you mean"),
        (site(dataplane_options={"listen": "tcp:10.0.0.1:6653"}), "could pose as the switch"),
        (site(dataplane="memory", dataplane_options={"size": 3}), "dataplane_options: size"),
        ({"switches": {"z": {}}}, "switches: unknown switch z"),
        ([], "must be an object"),
        (
            controlled(address="192.0.2.100:7400"),
            "controller: address: 192.0.2.100:7400 has a port",
        ),
        (site(address="box:7410"), "switches: a: address: box:7410 has a port"),
        (site(listen="0.0.0.0:7410"), "switches: a: listen: 0.0.0.0:7410 has a port"),
        (site(address="10.0.0.256"), "is not an IPv4 address"),
        (site(address="10.0.1"), "is not an IPv4 address"),
        (site(address="fd00::1::2"), "is not an IPv6 address"),
        (site(address="a..b"), "neither an IP address nor a host's name"),
        (site(address="224.0.0.1"), "not the address of one machine"),
        (site(address="fe80::1"), "link-local"),
        (controlled(address="0.0.0.0"), "controller: address: others cannot reach 0.0.0.0"),
        (controlled(address="localhost"), "controller: needs an address"),
        (site(address="fd00::1"), "a is on IPv6 and its neighbour b on IPv4"),
        (addressed("::1", "127.0.0.1", "::1", "::1"), "a is on IPv4 and its neighbour b on IPv6"),
        (addressed("fd00::9", "box", *V6[1:]), "a is on IPv4 and its neighbour b on IPv6"),
        (site(listen="::"), "switches: a: listen: :: is IPv6, but 10.0.0.1 is IPv4"),
        (controlled(address="fd00::9", listen="0.0.0.0"), "0.0.0.0 is IPv4, but fd00::9 is IPv6"),
        (controlled(address="box", listen="fd00::9"), "but box is looked up for IPv4"),
        (site(listen="127.0.0.1"), "loopback, and takes nothing sent to 10.0.0.1"),
        (hosts((3, TO), (4, FROM)), "switches: a: hosts: 0 and 1: their matches overlap with 40"),
        (hosts((3, TO), (5, {}), (4, TO)), "hosts: 0 and 2: their matches overlap"),
        (hosts((3, TO), (4, {"ipv4_dst": "x"})), "switches: a: hosts: 1: match: "),
        (hosts((1, TO)), "hosts: 0: port 1 is both a host's and the one toward the neighbour b"),
        (
            controlled(address="10.0.0.9", agent_port=7401),
            "operator_port: TCP port 7401 is taken on that machine, by controller: agent_port",
        ),
        (controlled(address="box", metrics_port=7400), "metrics_port: TCP port 7400 is taken"),
        (attached(a={"listen": "tcp:127.0.0.1:7402"}), "by controller: metrics_port"),
        (attached(b={"table": 1}), "b: dataplane_options: listen: TCP port 6653 is taken"),
        (
            attached(a={"connect": "unix:/run/br0.mgmt"}, c={"connect": "unix:/var/run/br0.mgmt"}),
            "c: dataplane_options: connect: the socket /run/br0.mgmt is taken",
        ),
        (attached(a={"connect": "unix:/" + "x" * 107}), "at most 107 bytes"),
        (
            addressed(
                "10.0.0.9",
                *(
                    {"address": x, "dataplane_options": {"connect": "tcp:10.9.9.9:1"}}
                    for x in "xyz"
                ),
            ),
            "b: dataplane_options: connect: TCP port 1 is taken",
        ),
        (
            addressed({}, {"listen": "0.0.0.0"}, {"address": "127.0.0.2", "udp_port": 7410}, {}),
            "b: udp_port: UDP port 7410 is taken",
        ),
    ],
)
def test_a_bad_site_is_named_and_nothing_is_written(cli, tmp_path, content, message):
    (tmp_path / "net.json").write_text(json.dumps(document(("f", 1, "ab", "acb"))))
    (tmp_path / "site.json").write_text(json.dumps(content))
    flags = "--site", tmp_path / "site.json", "--dataplane", "openflow", "-o", tmp_path / "s"
    outcome = cli("init", tmp_path / "net.json", *flags)
    assert outcome.code == 2
    assert "site.json: " in outcome.err
    assert message in outcome.err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["net.json", "site.json"]


@pytest.mark.parametrize(
    "content",
    [
        addressed("fd00::9", *V6),
        addressed("10.0.0.9", *V6),
        addressed("fd00::9", {"address": "box", "listen": "::"}, *V6[1:]),
        addressed("localhost", "127.0.0.1", "127.0.0.1", "127.0.0.1"),
        addressed("0.0.0.0", "0.0.0.0", "0.0.0.0", "0.0.0.0"),
        addressed("ctl.example.", "net_s1_1", "2", "10.0.0.3"),
        addressed("box", *[{"address": "box", "listen": "0.0.0.0", "dataplane_options": {}}] * 3),
        addressed(
            "box", *({"address": x, "dataplane_options": {"connect": "unix:/b"}} for x in "xyz")
        ),
        controlled(address="10.0.0.9", listen="::"),
        controlled(address="10.0.0.9", metrics_port=7400),
        site(listen="192.168.0.1"),
        hosts((3, TO), (3, FROM)),
        hosts((3, TO), (4, {"ipv4_dst": "10.1.0.7"}), (5, {"ipv4_dst": "10.1.1.0/24"})),
    ],
)
def test_a_site_that_can_work_is_accepted(tmp_path, content):
    assert init(NETWORK, tmp_path / "s", site=content, dataplane="openflow").controller.exists()


def test_the_manuals_site_has_the_switch_call_the_agent_as_deployed(tmp_path):
    """The unit's user may not open Open vSwitch's own sockets."""
    (text,) = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/service.md").read_text(), re.S)
    network = scenario(("f", 1, ["s1", "s2"], ["s1", "s2"])).network
    made = init(network, tmp_path / "s", site=yaml.safe_load(text), dataplane="openflow")
    for path in made.agents.values():
        listen = AgentConfig.load(path).dataplane_options["listen"]
        assert f"set-controller br0 {listen}" in (ROOT / "docs/deployment.md").read_text()


def test_keys_are_never_replaced(cli, tmp_path):
    init(NETWORK, tmp_path)
    key = (tmp_path / "controller.key").read_bytes()
    assert cli("init", CASES / "waypoint.json", "-o", tmp_path).code == 2
    assert (tmp_path / "controller.key").read_bytes() == key


def test_the_controller_refuses_a_key_that_others_can_read(cli, tmp_path):
    made = init(NETWORK, tmp_path)
    (tmp_path / "controller.key").chmod(0o644)
    outcome = cli("controller", made.controller)
    assert (outcome.code, "chmod 600" in outcome.err) == (2, True)


def test_the_controller_refuses_one_key_for_an_agent_and_an_operator(cli, tmp_path):
    made = init(NETWORK, tmp_path)
    config = json.loads(made.controller.read_text())
    config["operators"]["a"] = config["agents"]["a"]
    made.controller.write_text(json.dumps(config))
    outcome = cli("controller", made.controller)
    assert (outcome.code, "a key is listed twice" in outcome.err) == (2, True)
