"""A service on loopback, with a real process for the controller and for each agent."""

import json
import socket
import time
from contextlib import ExitStack

from ezsegway.service.launcher import Launcher
from local_agent.config import AgentConfig

CONTROLLER, STANDBY = None, ""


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


class Pair(Launcher):
    """A controller and its standby, which goes by the name `STANDBY`."""

    def __init__(self, network, folder, site, dataplane="memory"):
        ports = dict(
            zip(("agent_port", "operator_port", "metrics_port"), free_ports(3), strict=True)
        )
        super().__init__(network, folder, site | {"standbys": [ports]}, dataplane)

    def __enter__(self):
        super().__enter__()
        self.start(STANDBY)
        return self

    def config(self, switch=None):
        return self.files.standbys[0] if switch == STANDBY else super().config(switch)

    def role(self, name):
        """By the last that it has logged."""
        roles = ("leading", "standing by", "deposed")
        return [None, *(x["event"] for x in self.events(name) if x["event"] in roles)][-1]
