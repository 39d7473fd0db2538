"""A service on loopback, with a real process for the controller and for each agent."""

import json
import socket
import time
from contextlib import ExitStack

from ezsegway.service.launcher import Launcher
from local_agent.config import AgentConfig

CONTROLLER = None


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


class Service(Launcher):
    def __init__(self, network, folder, **agent_settings):
        super().__init__(network, folder)
        for path in self.files.agents.values():
            AgentConfig.load(path).changed(**agent_settings).save(path)

    def kill(self, name):
        self.stop(name, crash=True)

    def rules(self, name):
        """What a switch holds: for each flow and tag, the next switches."""
        path = self.files.agents[name].with_suffix(".rules")
        rules = json.loads(path.read_text())["rules"] if path.exists() else ()
        return {(flow, tag): [hop[0] for hop in hops] for flow, tag, hops in rules}
