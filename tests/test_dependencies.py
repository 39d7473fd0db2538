"""A quick use of each dependency. `make test-lowest` runs it on the oldest releases allowed."""

import json
from urllib.request import ProxyHandler, build_opener

import pytest
import typer

import ezsegway
from ezsegway.cli import make_app
from tests.ezsegway.service.processes import CONTROLLER, Service
from tests.support import CASES, ROOT

SPLIT = CASES / "splittable-deadlock.json"


@pytest.mark.parametrize("command", typer.main.get_command(make_app()).commands)
def test_typer_and_rich_show_each_commands_help(cli, command):
    outcome = cli(command, "--help")
    assert (outcome.code, "Usage" in outcome.out) == (0, True)


def test_typer_reads_flags_and_reports_bad_usage(cli):
    assert [cli("plan", SPLIT, *flags).code for flags in ([], ["--no-split"])] == [0, 1]
    assert [cli(*args).code for args in (["plan"], ["plan", SPLIT, "--jsno"], ["pln"])] == [2] * 3


def test_pydantic_makes_the_schema_and_names_a_fault(cli, tmp_path):
    assert "flows" in json.loads(cli("schema").out)["properties"]
    (tmp_path / "bad.yaml").write_text("network: {links: [{a: x, b: y, delay: 1}]}\nflows: []")
    outcome = cli("check", tmp_path / "bad.yaml")
    assert (outcome.code, "delay" in outcome.err) == (2, True)


@pytest.mark.parametrize("name", ["ring.gml", "ring.graphml", "ring.json", "square.yaml"])
def test_networkx_and_pyyaml_read_a_network(name):
    assert len(ezsegway.load_network(ROOT / "examples/networks" / name).network.switches) >= 4


def test_topohub_has_the_topology_zoo():
    assert len(ezsegway.load_network("topozoo/Abilene").network.switches) == 11


@pytest.mark.parametrize(
    ("strategy", "name"), [("zupdate", "zupdate-upgrade"), ("time-aware", "time-aware-swap")]
)
def test_highspy_and_numpy_solve(strategy, name):
    scenario = ezsegway.load_scenario(ROOT / f"examples/papers/{name}.json")
    assert ezsegway.simulate(scenario, strategy).status == "done"


def test_matplotlib_draws_a_plot(cli, tmp_path):
    assert cli("bench", SPLIT, "--plot", tmp_path / "plot.png").code == 0
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_mininet_has_what_the_labs_import():
    from deploy.labs.emulation import network

    assert network.Mininet.__module__ == "mininet.net"


@pytest.mark.lab
def test_pyzmq_and_prometheus_client_serve_a_controller_until_it_stops(cli, tmp_path):
    with Service(ezsegway.load_scenario(SPLIT).network, tmp_path / "service") as service:
        for flags in (["--old"], []):
            assert cli("apply", SPLIT, "-c", service.folder, *flags).code == 0
        url = f"http://127.0.0.1:{service.ports['metrics_port']}/metrics"
        with build_opener(ProxyHandler({})).open(url) as page:
            assert b'ezsegway_updates_total{state="done"} 2.0' in page.read()
        service.processes[CONTROLLER].terminate()
        assert service.processes[CONTROLLER].wait(30) == 0
