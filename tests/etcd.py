"""A private cluster of real etcd members, on loopback."""

import json
import subprocess
from contextlib import ExitStack, suppress
from urllib.request import ProxyHandler, Request, build_opener

import pytest

from tests.ezsegway.service.processes import eventually, free_ports

needs_etcd = pytest.mark.needs("etcd")


class Cluster(ExitStack):
    def __init__(self, folder, size=1, flags=(), addresses=("127.0.0.1",), scheme="http"):
        """Each member takes clients on every one of `addresses`."""
        super().__init__()
        self.processes = {}
        self._folder, self._flags, self._addresses, self._scheme = folder, flags, addresses, scheme
        ports = free_ports(3 * size)
        self._ports, self._plain = ports[:size], ports[size : 2 * size]
        self._peers = [f"http://127.0.0.1:{port}" for port in ports[2 * size :]]

    def __enter__(self):
        with ExitStack() as stack:
            stack.callback(lambda: [self.kill(index) for index in list(self.processes)])
            for index in range(len(self._ports)):
                self.start(index)
            eventually(lambda: self.leader() is not None)
            self.push(stack.pop_all())
        return self

    def urls(self, address="127.0.0.1"):
        return [f"{self._scheme}://{address}:{port}" for port in self._ports]

    def start(self, index):
        own = [self.urls(address)[index] for address in self._addresses]
        flags = {
            "name": f"m{index}",
            "data-dir": self._folder / f"etcd-{index}",
            "listen-client-urls": ",".join([*own, f"http://127.0.0.1:{self._plain[index]}"]),
            "advertise-client-urls": own[0],
            "listen-peer-urls": self._peers[index],
            "initial-advertise-peer-urls": self._peers[index],
            "initial-cluster": ",".join(f"m{n}={url}" for n, url in enumerate(self._peers)),
        }
        command = ["etcd", *(f"--{key}={value}" for key, value in flags.items()), *self._flags]
        with (self._folder / f"etcd-{index}.log").open("ab") as log:
            self.processes[index] = subprocess.Popen(command, stdout=log, stderr=log)

    def kill(self, index):
        with self.processes.pop(index) as process:
            process.kill()

    def call(self, path, index=0, **body):
        """Without TLS or a login, by a port that the tests keep for themselves."""
        request = Request(f"http://127.0.0.1:{self._plain[index]}/v3/{path}")
        with build_opener(ProxyHandler({})).open(request, json.dumps(body).encode(), 20) as reply:
            return json.load(reply)

    def leader(self):
        for index in self.processes:
            with suppress(OSError):
                status = self.call("maintenance/status", index)
                if status.get("leader") == status["header"]["member_id"]:
                    return index
        return None
