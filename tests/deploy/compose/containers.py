"""A compose file's services without Docker: each in a network and a mount namespace of its own,
with the file's command, user, environment and volumes. Use it inside `isolated`."""

import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

from tests.support import ROOT

_SUBNET = "192.0.2."


def instructions(dockerfile):
    """The last of each kind."""
    lines = dockerfile.read_text().splitlines()
    return dict(line.split(" ", 1) for line in lines if line and not line.startswith("#"))


def ip(command):
    subprocess.run(["ip", *command.split()], check=True)


class Containers:
    def __init__(self, compose, folder):
        self._services, self._folder = compose["services"], folder
        self._addresses = {name: f"{_SUBNET}{n}" for n, name in enumerate(self._services, 1)}
        self._holders = {}
        for name in compose["volumes"]:
            (folder / name).mkdir()
        names = {**self._addresses, "localhost": "127.0.0.1"}
        (folder / "hosts").write_text("".join(f"{at} {name}\n" for name, at in names.items()))
        ip("link add name compose up type bridge")

    def start(self, name, command=None, **streams):
        service = self._services[name]
        image = instructions(ROOT / service["build"]["dockerfile"])
        entrypoint = service.get("entrypoint") or json.loads(image["ENTRYPOINT"])
        user, group = service.get("user", image["USER"]).split(":")
        steps = [["mount", "--bind", self._folder / "hosts", "/etc/hosts"]]
        steps += [["mount", "-t", "tmpfs", "-o", "mode=755", "srv", "/srv"]]
        for source, target, mode in (volume.split(":") for volume in service["volumes"]):
            assert target.startswith("/srv/")
            steps += [["mkdir", "-p", target]]
            steps += [["mount", "--bind", "-o", mode, self._folder / source, target]]
        # It may read what it likes, since this machine's Python may be in root's home.
        caps = "--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"
        become = "setpriv", f"--reuid={user}", f"--regid={group}", "--clear-groups", *caps
        steps += [["exec", *become, *entrypoint, *(command or service["command"])]]
        script = " && ".join(shlex.join(map(str, step)) for step in steps)
        enter = "nsenter", f"--net=/proc/{self._network(name)}/ns/net", "unshare", "--mount"
        path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
        environment = {"PATH": path, "TMPDIR": os.environ["TMPDIR"]}
        environment |= service.get("environment", {})
        return subprocess.Popen([*enter, "sh", "-c", script], env=environment, cwd="/", **streams)

    def run(self, name, command=None):
        process = self.start(name, command, stdout=subprocess.PIPE, text=True)
        out, _ = process.communicate()
        assert process.returncode == 0, out
        return out

    def _network(self, name):
        """A process that holds the service's network namespace."""
        if name not in self._holders:
            hold = ["unshare", "--net", "sh", "-c", "ip link set lo up; echo; exec sleep infinity"]
            self._holders[name] = holder = subprocess.Popen(hold, stdout=subprocess.PIPE)
            holder.stdout.readline()
            if self._services[name].get("network_mode") != "none":
                ip(f"link add name {name} up master compose type veth peer eth0 netns {holder.pid}")
                inside = f"ip address add {self._addresses[name]}/24 dev eth0; ip link set eth0 up"
                enter = "nsenter", f"--net=/proc/{holder.pid}/ns/net"
                subprocess.run([*enter, "sh", "-ec", inside], check=True)
        return self._holders[name].pid
