import json
import stat

import pytest

import ezsegway
from ezsegway.service.provision import init
from local_agent.config import AgentConfig, AttachedHost, Neighbour
from protocol.rules import Field
from tests.support import CASES, document, scenario

NETWORK = scenario(("f", 1, "ab", "acb"), delay=2).network


def site(**changes):
    switches = {
        name: {"address": f"10.0.0.{i}", "ports": dict(zip(others, (1, 2), strict=True))}
        for i, (name, others) in enumerate((("a", "bc"), ("b", "ac"), ("c", "ab")), 1)
    }
    switches["a"] |= changes
    return {"controller": {"address": "10.0.0.9"}, "switches": switches}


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
    hosts = [{"port": 3, "match": {"eth_dst": "00:00:00:00:00:07"}}]
    made = init(NETWORK, tmp_path / "s", site=site(hosts=hosts), dataplane="openflow")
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
        (site(ports={"b": 1}), "switches: a: ports: an OpenFlow switch needs its port toward c"),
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
