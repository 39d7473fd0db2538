import json
import subprocess
import sys

import pytest

from local_agent.config import AgentConfig, Neighbour
from protocol.config_files import ConfigError
from protocol.security.keys import Keys

CONFIG = AgentConfig("a", "tcp://127.0.0.1:7400", 7410, {"b": Neighbour("127.0.0.1", 7411)})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": 2}, "reads format 1"),
        ({"udp_port": "7"}, 'udp_port: expected a whole number, not "7"'),
        ({"udp_port": 70000}, "udp_port: expected a whole number <= 65535, not 70000"),
        ({"settle_ms": float("nan")}, "settle_ms: expected a number >= 0.0, not NaN"),
        (
            {"neighbours": {"a": {"host": "x", "udp_port": 1}, "b": {"host": "x"}, "c": {}}},
            "neighbours: b: udp_port is missing",
        ),
        ({"hosts": [{"port": 1, "match": [["vlan", 1, 1]]}]}, "unknown field 'vlan'"),
        ({"nieghbours": {}}, "unknown key 'nieghbours'"),
    ],
)
def test_a_bad_file_is_named_with_the_place_and_the_cause(tmp_path, changes, message):
    CONFIG.save(path := tmp_path / "a.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))
    with pytest.raises(ConfigError, match=f"a.json: .*{message}"):
        AgentConfig.load(path)


def test_a_file_with_the_lab_keys_of_format_1_still_loads(tmp_path):
    CONFIG.save(path := tmp_path / "a.json")
    plain = AgentConfig.load(path)
    labs = {"starts_empty": True, "emulate_delay_ms": 2.5}
    path.write_text(json.dumps(json.loads(path.read_text()) | labs))
    assert AgentConfig.load(path) == plain


def test_an_agent_never_runs_open(tmp_path):
    Keys(links={"b": bytes(32)}).save(tmp_path / "a.key")
    config = CONFIG.changed(keys=str(tmp_path / "a.key"))
    assert config.load_keys().links.keys() == {"b"}
    with pytest.raises(ConfigError, match="no CURVE keys"):
        config.changed(controller="tcp://192.0.2.1:7400").load_keys()
    with pytest.raises(ConfigError, match="no key for neighbour c"):
        config.changed(neighbours={"c": Neighbour("127.0.0.1", 1)}).load_keys()


def test_the_agents_process_imports_nothing_heavy():
    code = "import sys, local_agent.__main__, local_agent.dataplanes.memory; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    heavy = {"networkx", "numpy", "pydantic", "typer", "highspy", "global_ctl", "ezsegway"}
    assert "zmq" in loaded
    assert not heavy.intersection(loaded)
