import json
import sys

import pytest
import yaml

import ezsegway
from deploy.labs.bmv2.tools import COMPILER, JSON, P4INFO, own_program
from tests.p4.service.testbed import needs_extra
from tests.support import ROOT

MOVE = ROOT / "examples/p4/move.yaml"


@pytest.fixture
def init(cli, tmp_path):
    def run(s1=(), **keys):
        site = yaml.safe_load(MOVE.with_name("site.yaml").read_text()) | keys
        site["switches"]["s1"].update(s1)
        (tmp_path / "site.json").write_text(json.dumps(site))
        flags = "--site", tmp_path / "site.json", "-o", tmp_path / "service"
        outcome = cli("init", MOVE, "--dataplane", "bmv2", *flags)
        assert (tmp_path / "service").exists() == (outcome.code == 0)
        assert outcome.code in (0, 2)
        return outcome.err

    return run


@pytest.mark.parametrize(
    ("s1", "cause"),
    [
        ({"ports": {"s2": 2}}, "s1: ports: a BMv2 switch needs its port toward s3"),
        ({"ports": {"s2": 2, "s3": 2}}, "s1: ports: two neighbours have one port"),
        ({"ports": {"s2": 2, "s3": 255}}, "s1: port 255: the P4 program has ports 1 to 254"),
        ({"ports": {"s2": 2, "s3": 1}}, "s1: hosts: 0: port 1 leads to a neighbour"),
        ({"hosts": [{"port": n, "match": "ip"} for n in (1, 4)]}, "s1: hosts: 0 and 1"),
        ({"dataplane": "memory"}, "s1: dataplane: bmv2 switches work with no others"),
        ({"linger_ms": 5}, "s1: linger_ms: is for an agent"),
        ({"dataplane_options": {"connect": "tcp:a:1"}}, "s1: connect: expected grpc:HOST:PORT"),
        ({"dataplane_options": {"device": 1}}, "s1: dataplane_options: unknown key 'device'"),
        ({"dataplane_options": {"tls": {"ca": "x", "key": "y"}}}, "s1: tls: give both"),
        (
            {"dataplane_options": {"connect": "grpc:127.0.0.1:9552", "device_id": 2}},
            "s1 and s2 have one address and device id",
        ),
    ],
)
def test_a_bad_switch_is_refused_with_its_place(init, s1, cause):
    assert f"site.json: switches: {cause}" in init(s1)


def test_without_the_extra_init_says_how_to_get_it(init, monkeypatch):
    monkeypatch.setitem(sys.modules, "global_ctl.p4.runtime.connection", None)
    assert "pip install 'ezsegway[p4]'" in init()


def test_a_program_is_refused_for_other_data_planes(tmp_path):
    network = ezsegway.load_scenario(MOVE).network
    with pytest.raises(ezsegway.InputError, match="program: is for the data plane bmv2"):
        ezsegway.init(network, tmp_path / "service", site={"program": {"source": "x.p4"}})


@needs_extra
def test_files_that_cannot_be_used_are_named(init, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "p4lang-p4c" in init()
    assert "x.p4: No such file" in init(program={"source": "x.p4"})
    assert "both compiled and p4info" in init(program={"compiled": "x"})
    assert "not a P4Info" in init(program={"compiled": "site.json", "p4info": "site.json"})
    assert "not a PEM certificate" in init({"dataplane_options": {"tls": {"ca": "site.json"}}})


@needs_extra
@pytest.mark.needs(COMPILER)
def test_a_compiled_program_is_taken_only_whole_and_in_this_version(init, tmp_path):
    program, keys = own_program(), {"compiled": JSON, "p4info": P4INFO}
    program._replace(p4info=program.p4info.replace(b"version(2)", b"version(1)")).save(tmp_path)
    assert "does not speak version 2" in init(program=keys)
    program._replace(json=program.json[:1000]).save(tmp_path)
    assert "not a program compiled for BMv2" in init(program=keys)
    program.save(tmp_path)
    init(program=keys)
    assert (tmp_path / "service" / JSON).read_bytes() == program.json
    assert not (tmp_path / "service/agents").exists()
