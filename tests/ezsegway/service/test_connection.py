"""What an operator is told when the controller does not answer."""

import json
import signal
import socket
import socketserver
import subprocess
import sys
import threading
from contextlib import ExitStack, contextmanager, suppress

import pytest
import zmq

import ezsegway
from ezsegway.service.client import Client
from tests.ezsegway.service.processes import free_ports
from tests.support import CASES, scenario

pytestmark = pytest.mark.lab

NETWORK = scenario(("f", 1, "ab", "ab")).network
COMMANDS = [
    ["apply", CASES / "waypoint.json"],
    ["apply", CASES / "waypoint.json", "--dry-run"],
    ["drain", "a"],
    *([name] for name in ("status", "current", "history", "abort", "rollback")),
]


@pytest.fixture
def ports():
    return dict(zip(("agent_port", "operator_port", "metrics_port"), free_ports(3), strict=True))


@pytest.fixture
def folder(tmp_path, ports):
    return ezsegway.init(NETWORK, tmp_path / "own", site={"controller": ports}).controller.parent


@contextmanager
def controller(folder):
    command = [sys.executable, "-m", "ezsegway", "controller", folder / "controller.json"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def other_program(port, says):
    """A server that says this and waits for the client to leave; with None, it hangs up."""

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            with suppress(OSError):
                if says is not None:
                    self.request.sendall(says)
                    while self.request.recv(4096):
                        pass

    class Server(socketserver.ThreadingTCPServer):
        allow_reuse_address = daemon_threads = True

    with Server(("127.0.0.1", port), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        try:
            yield
        finally:
            server.shutdown()


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_says_that_nothing_listens(cli, folder, command):
    outcome = cli(*command, "-c", folder, "--timeout", 0.1)
    assert (outcome.code, outcome.out) == (2, "")
    assert "nothing listens there" in outcome.err.splitlines()[-1]


def test_the_cause_is_said_once_while_the_command_waits(cli, folder):
    waiting, error = cli("status", "-c", folder, "--timeout", 2).err.splitlines()
    assert "nothing listens there" in waiting
    assert waiting.endswith("(trying for up to 2 s)")
    assert error.startswith("error: no answer from the controller at tcp://127.0.0.1:")


@pytest.mark.parametrize(
    ("says", "cause"),
    [
        (b"SSH-2.0-OpenSSH\r\n", "something other than an ezsegway controller"),
        (b"", "says nothing"),
        (None, "hangs up"),
    ],
)
def test_another_program_on_the_port_is_named(folder, ports, says, cause):
    with other_program(ports["operator_port"], says), Client(folder, timeout_s=1) as client:
        with pytest.raises(TimeoutError, match=cause) as raised:
            client.status()
        assert not isinstance(raised.value, PermissionError)


def test_another_zeromq_program_is_not_taken_for_a_controller(folder, ports):
    with zmq.Context() as context, context.socket(zmq.ROUTER) as router:
        router.bind(f"tcp://127.0.0.1:{ports['operator_port']}")
        with Client(folder, timeout_s=1) as client, pytest.raises(TimeoutError, match="other than"):
            client.status()


def test_a_name_that_does_not_resolve_is_named(folder, monkeypatch):
    def unknown(*_):
        raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")

    path = folder / "operators/operator.json"
    path.write_text(path.read_text().replace("127.0.0.1", "localhost"))
    monkeypatch.setattr(socket, "getaddrinfo", unknown)
    cause = r"the name localhost does not resolve \(Name or service not known\)"
    with Client(folder, timeout_s=0.5) as client, pytest.raises(TimeoutError, match=cause):
        client.status()


def test_a_malformed_endpoint_is_bad_input(folder):
    path = folder / "operators/operator.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"controller": "7401"}))
    with pytest.raises(ezsegway.InputError, match=r"operator\.json: controller: Invalid"):
        Client(folder)


def test_keys_from_another_init_fail_without_waiting_for_the_timeout(cli, folder, ports, tmp_path):
    ezsegway.init(NETWORK, tmp_path / "other", site={"controller": ports})
    with controller(folder):
        outcome = cli("status", "-c", tmp_path / "other", "--timeout", 10**6)
        assert outcome.code == 2
        assert "the keys are from another init" in outcome.err.splitlines()[-1]
        with Client(tmp_path / "other", timeout_s=10**6) as client, pytest.raises(PermissionError):
            client.status()


@pytest.mark.parametrize("before", ["nothing", "a proxy", "another program"])
def test_a_request_made_before_the_controller_starts_is_answered(folder, ports, before):
    with ExitStack() as squatter, ExitStack() as running:
        if before != "nothing":
            says = None if before == "a proxy" else b"SSH-2.0-OpenSSH\r\n"
            squatter.enter_context(other_program(ports["operator_port"], says))
        causes = []

        def start(cause):
            if not causes:
                squatter.close()
                running.enter_context(controller(folder))
            causes.append(cause)

        with Client(folder, timeout_s=90, on_silence=start) as client:
            assert client.status().switches == 2


def test_a_controller_that_hangs_is_named(folder):
    causes = []

    def resume(cause):
        causes.append(cause)
        process.send_signal(signal.SIGCONT)

    with controller(folder) as process, Client(folder, timeout_s=90, on_silence=resume) as client:
        client.status()
        process.send_signal(signal.SIGSTOP)
        client.status()
    assert causes[-1].endswith("it accepted the key, but is busy or hangs")
