"""Both Compose files on a Docker engine. One module, so that its tests share the images' layers."""

import json
import os
import re
import shlex
import shutil
import sys

import pytest

from deploy.compose.ovs.demo import demonstrate
from deploy.compose.ovs.diamond import diamond
from deploy.compose.project import (
    ComposeError,
    call,
    compose_command,
    debian_base,
    succeeds,
    temporary_project,
    until,
)
from tests.support import ROOT

pytestmark = [pytest.mark.lab, pytest.mark.timeout(900)]
SWITCHES = "s1", "s2", "s3", "s4"


@pytest.fixture(scope="module")
def engine():
    """Not a `needs` mark, which fails in CI: a machine cannot always be given an engine."""
    try:
        compose_command()
    except ComposeError as error:
        pytest.skip(str(error))
    can_build = os.geteuid() == 0 and any(map(shutil.which, ["mmdebstrap", "debootstrap"]))
    if not (can_build or os.environ.get("EZSEGWAY_BASE")):
        pytest.skip("needs EZSEGWAY_BASE, or root and mmdebstrap or debootstrap")


@pytest.fixture(scope="module")
def base(engine):
    if given := os.environ.get("EZSEGWAY_BASE"):
        yield given
    else:
        with debian_base() as built:
            yield built


@pytest.fixture(scope="module")
def network(base):
    with diamond(base) as running:
        yield running


@pytest.fixture
def routed(network):
    """The network, with h1 and h2 routed through s2."""
    network.operator("apply", "reroute.yaml", "--old")
    return network


def status(network):
    return json.loads(network.operator("status", "--json"))


def links_down(network):
    return sorted(sorted(link) for link in status(network)["links_down"])


def pings(network):
    h1 = network.project.container("h1")
    return succeeds("docker", "exec", h1, "ping", "-c", "1", "-W", "0.5", "10.0.0.2")


def test_the_demonstration(network, capsys, full):
    shown = [demonstrate(network) for _ in range(10 if full else 1)]
    out = capsys.readouterr().out
    assert all(shown), out
    counts = [(int(lost), int(sent)) for lost, sent in re.findall(r"lost (\d+) of (\d+)", out)]
    reroutes, controls = counts[::2], counts[1::2]
    print("lost and sent: reroutes", reroutes, "controls", controls)
    assert max(reroutes)[0] == 0 < min(controls)[0]


def test_a_full_frame_and_tcp_cross(routed):
    routed.project.execute(
        "h1", "ping", "-c", "1", "-w", "30", "-M", "do", "-s", "1472", "10.0.0.2"
    )
    serve = (
        "import socket; s = socket.create_server(('', 5001)); s.settimeout(60); print(flush=True);"
        "print(len(s.accept()[0].makefile('rb').read()))"
    )
    send = "import socket; socket.create_connection(('10.0.0.2', 5001), 30).sendall(bytes(10**6))"
    with routed.project.start("h2", "python3", "-c", serve) as server:
        server.stdout.readline()
        routed.project.execute("h1", "python3", "-c", send)
        assert int(server.stdout.read()) == 10**6


def agent_of(network, switch):
    """The process's id in its container."""
    found = network.project.execute(switch, "sh", "-c", "grep -lx ezsegway-agent /proc/*/comm; :")
    return found.split("/")[2]


def test_an_agent_has_no_privileges_and_no_network_leads_out(routed):
    process = routed.project.execute("s1", "cat", f"/proc/{agent_of(routed, 's1')}/status")
    assert re.search(r"^Uid:(\s+7400){4}$", process, re.M)
    assert re.search(r"^CapPrm:\s+0+$", process, re.M)
    services = *SWITCHES, "h1", "h2", "controller", "operator"
    joined = {x for s in services for x in routed.project.inspect(s)["NetworkSettings"]["Networks"]}
    internal = call("docker", "network", "inspect", "--format={{.Internal}}", *joined)
    assert internal.split() == ["true"] * 7


def test_a_killed_controller_and_agent_lose_nothing(routed):
    controller = routed.project.container("controller")

    def kill_and_reroute():
        call("docker", "kill", controller)
        kill = "sh", "-c", f"kill -9 {agent_of(routed, 's1')}"
        call("docker", "exec", "--user=7400", routed.project.container("s1"), *kill)
        call("docker", "start", controller)
        # Without --force, this is refused unless the controller remembers the old paths.
        routed.operator("apply", "reroute.yaml")

    ping = routed.ping_through(kill_and_reroute)
    assert not ping.lost
    assert ping.moved("s2", "s3")


def test_a_killed_switch_gets_its_rules_back(routed):
    s2 = routed.project.container("s2")
    assert pings(routed)
    call("docker", "kill", s2)
    try:
        assert not pings(routed)
    finally:
        call("docker", "start", s2)
    until(lambda: pings(routed), "the ping to pass the new s2")
    until(lambda: not links_down(routed), "its links")
    ping = routed.ping_through(lambda: routed.operator("apply", "reroute.yaml"))
    assert not ping.lost
    assert ping.moved("s2", "s3")


def test_a_cut_network_is_found_avoided_and_used_again(routed, full):
    link, s2 = f"{routed.project.name}_s1-s2", routed.project.container("s2")
    address = routed.project.inspect("s2")["NetworkSettings"]["Networks"][link]["IPAddress"]
    call("docker", "network", "disconnect", link, s2)
    try:
        assert not pings(routed)
        # The tunnel's ports stay up, so only the hellos can tell.
        until(lambda: links_down(routed) == [["s1", "s2"]], "status to name the link")
        routed.operator("apply", "reroute.yaml")
        until(lambda: pings(routed), "the ping to pass s3")
        if full:  # the controller waits out its patience for the link
            with pytest.raises(ComposeError, match=r"refused: .*s1.s2"):
                routed.operator("apply", "reroute.yaml", "--old")
    finally:
        call("docker", "network", "connect", "--ip", address, link, s2)
    until(lambda: not links_down(routed), "the link to return")
    ping = routed.ping_through(lambda: routed.operator("apply", "reroute.yaml", "--old"))
    assert not ping.lost
    assert ping.moved("s3", "s2")


def test_the_root_file_runs_its_own_advice_across_a_restart(base):
    file = ROOT / "docker-compose.yml"
    up, first, second = map(shlex.split, re.findall(r"#   docker compose (.+)", file.read_text()))
    daemons = "controller", "s2", "s3", "s6"
    with temporary_project(file, {"EZSEGWAY_BASE": base}) as project:
        project.compose(*up)
        assert ": done in" in project.compose(*first)
        project.compose("stop", "--timeout", "60")
        assert [project.inspect(name)["State"]["ExitCode"] for name in daemons] == [0] * 4
        # The keys, the store and the rules outlive the containers.
        project.compose("down")
        project.compose("up", "--detach")
        assert re.search(r"update 2 .*: done in .* 2 flows changed", project.compose(*second))
        assert "4 flows, 3 of 3 agents answer" in project.compose("run", "--rm", "operator")
        for name in daemons:
            files = project.execute(name, "ls", "/srv/ezsegway").split()
            assert [x for x in files if x.endswith(".key")] == [f"{name}.key"]
    for kind in "container", "image", "network", "volume":
        everything = ["--all"] if kind == "container" else []
        assert project.name not in call("docker", kind, "ls", *everything)


def test_the_one_command_from_nothing(engine, full):
    if not full:
        pytest.skip("builds every image again; needs --full")
    # -S: it needs nothing but the standard library.
    command = sys.executable, "-S", "-m", "deploy.compose.ovs.demo"
    out = call(*command, env=os.environ | {"PYTHONPATH": str(ROOT)})
    assert out.endswith("The reroute lost nothing, and the control saw a loss.\n")
