"""Two controllers on three etcd members, with Open vSwitch under traffic. Use inside `isolated`."""

import json
import signal
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

from tests.deploy.live import backward, live, swap
from tests.etcd import Cluster
from tests.ezsegway.service.processes import CONTROLLER, STANDBY, Pair, eventually

SLOW = swap(9.6)
FAULTS = ("kill", "partition", "pause", "member")
_ADDRESSES = {CONTROLLER: "127.0.0.2", STANDBY: "127.0.0.3"}
"""At which each controller reaches etcd, so that a route can cut off one of them."""


class Failover:
    def __init__(self, net, etcd):
        self.net, self.etcd, self.service = net, etcd, net.service

    def roles(self):
        """The leader and the standby, once there is one of each."""

        def settled():
            roles = {self.service.role(name): name for name in _ADDRESSES}
            return roles.keys() == {"leading", "standing by"} and roles

        roles = eventually(settled)
        return roles["leading"], roles["standing by"]

    def strike(self, fault):
        """In mid-update, with a second one queued. Both must finish, and no packet be lost.
        Returns the seconds until a leader was in step again, and had stored a request."""
        client, (leader, standby) = self.net.client, self.roles()
        with self.net.lossless(SLOW.flows):
            targets = SLOW, backward(SLOW)
            numbers = [client.apply(target, wait=False).number for target in targets]
            eventually(self.net.splitting)
            struck_at = time.monotonic()
            with self._fault(fault, leader):
                if fault != "member":
                    eventually(lambda: self.service.role(standby) == "leading")
                eventually(lambda: not client.status().unsettled)
                client.abort(client.apply(SLOW, wait=False).number)
                seconds = time.monotonic() - struck_at
                first = client.wait(numbers[0])
            # The old leader is back while the second update runs.
            updates = first, client.wait(numbers[1])
            assert [update.state for update in updates] == ["done", "done"], updates
            assert fault == "member" or max(x.attempts for x in updates) > 1, "it came too late"
            assert fault == "member" or self.roles() == (standby, leader)
        return seconds

    @contextmanager
    def _fault(self, fault, leader):
        process, route = self.service.processes[leader], ["blackhole", _ADDRESSES[leader]]
        match fault:
            case "kill":
                self.service.stop(leader, crash=True)
                yield
                self.service.start(leader)
            case "partition":
                subprocess.run(["ip", "route", "add", *route, "table", "local"], check=True)
                yield
                subprocess.run(["ip", "route", "del", *route, "table", "local"], check=True)
            case "pause":
                process.send_signal(signal.SIGSTOP)
                yield
                process.send_signal(signal.SIGCONT)
            case "member":
                self.etcd.kill(member := self.etcd.leader())
                yield
                self.etcd.start(member)


@contextmanager
def failover():
    with Cluster(Path(tempfile.mkdtemp()), 3, addresses=_ADDRESSES.values()) as etcd:

        def pair(network, folder, site, dataplane):
            service = Pair(network, folder, site | {"etcd": etcd.urls()}, dataplane)
            for name, address in _ADDRESSES.items():
                config = json.loads(service.config(name).read_text())
                service.config(name).write_text(json.dumps(config | {"etcd": etcd.urls(address)}))
            return service

        with patch("ezsegway.service.lab.Launcher", pair), live(SLOW) as net:
            yield Failover(net, etcd)
