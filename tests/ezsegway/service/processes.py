"""A service on loopback, with a real process for the controller and for each agent."""

import json
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from dataclasses import replace

from ezsegway.service.client import Client
from ezsegway.service.provision import init
from local_agent.config import AgentConfig

CONTROLLER = ""


def free_ports(count, kind=socket.SOCK_STREAM):
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.socket(type=kind)) for _ in range(count)]
        for each in sockets:
            each.bind(("127.0.0.1", 0))
        return [each.getsockname()[1] for each in sockets]


def eventually(condition, seconds=60):
    until = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < until, "waited in vain"
        time.sleep(0.01)
    return value


class Service(ExitStack):
    def __init__(self, network, folder, **agent_settings):
        super().__init__()
        doors = zip(("agent_port", "operator_port", "metrics_port"), free_ports(3), strict=True)
        udp = zip(
            network.switches, free_ports(len(network.switches), socket.SOCK_DGRAM), strict=True
        )
        self.ports, self.udp_ports = dict(doors), dict(udp)
        switches = {name: {"udp_port": port} for name, port in self.udp_ports.items()}
        self.folder = folder
        self.files = init(network, folder, site={"controller": self.ports, "switches": switches})
        for path in self.files.agents.values():
            replace(AgentConfig.load(path), **agent_settings).save(path)
        self.processes = {}

    def __enter__(self):
        self.callback(lambda: [self.kill(name) for name in list(self.processes)])
        for name in (CONTROLLER, *self.files.agents):
            self.start(name)
        self.client = self.enter_context(Client(self.folder, timeout_s=90))
        return self

    def start(self, name):
        command = ["local_agent", self.files.agents[name]] if name else None
        command = command or ["ezsegway", "controller", self.files.controller]
        with self._log(name).open("ab") as log:
            self.processes[name] = subprocess.Popen([sys.executable, "-m", *command], stderr=log)

    def kill(self, name):
        process = self.processes.pop(name)
        process.kill()
        process.wait()

    def ready(self):
        eventually(lambda: not (now := self.client.status()).unsettled and not now.absent)

    def rules(self, name):
        """What a switch holds: for each flow and tag, the next switches."""
        path = self.files.agents[name].with_suffix(".rules")
        rules = json.loads(path.read_text())["rules"] if path.exists() else ()
        return {(flow, tag): [hop[0] for hop in hops] for flow, tag, hops in rules}

    def events(self, name):
        return [json.loads(line) for line in self._log(name).read_text().splitlines()]

    def _log(self, name):
        return self.files.agents.get(name, self.files.controller).with_suffix(".log")
