"""A Compose file, run under a name of its own and removed afterwards."""

import json
import os
import secrets
import shutil
import subprocess
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

PATIENCE_S = 90.0


class ComposeError(Exception):
    """A command failed, or the containers did not do what was awaited."""


def call(*command: str | Path, env: Mapping[str, str] | None = None) -> str:
    """What the command prints."""
    done = subprocess.run(
        command, env=env, stdin=subprocess.DEVNULL, capture_output=True, text=True
    )
    if done.returncode:
        said = (done.stdout + done.stderr).strip()[-4000:]
        raise ComposeError(f"{' '.join(map(str, command))} failed:\n{said}")
    return done.stdout


def succeeds(*command: str) -> bool:
    try:
        call(*command)
    except (ComposeError, FileNotFoundError):
        return False
    return True


def until(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        if time.monotonic() > deadline:
            raise ComposeError(f"waited {PATIENCE_S:.0f} s for {what}")
        time.sleep(0.1)


def compose_command() -> list[str]:
    """Raises `ComposeError` on a machine that cannot run a Compose file."""
    if not succeeds("docker", "version"):
        raise ComposeError("no Docker engine answers")
    if succeeds("docker", "compose", "version"):
        return ["docker", "compose"]
    if shutil.which("docker-compose"):
        return ["docker-compose"]
    raise ComposeError("neither `docker compose` nor `docker-compose` is installed")


def unique_name() -> str:
    return f"ezsegway-{secrets.token_hex(4)}"


class Project:
    def __init__(self, file: Path, environment: Mapping[str, str]) -> None:
        self.name = unique_name()
        self._command = [*compose_command(), "--file", str(file), "--profile", "operator"]
        self._environment = {**os.environ, **environment, "COMPOSE_PROJECT_NAME": self.name}
        self._containers: dict[str, str] = {}

    def compose(self, *args: str) -> str:
        self._containers.clear()
        return call(*self._command, *args, env=self._environment)

    def container(self, service: str) -> str:
        """The id of the service's container, running or not."""
        if service not in self._containers:
            labels = f"project={self.name}", f"service={service}", "oneoff=False"
            filters = (f"--filter=label=com.docker.compose.{label}" for label in labels)
            self._containers[service] = call("docker", "ps", "--all", "--quiet", *filters).strip()
        return self._containers[service]

    def inspect(self, service: str) -> Any:
        return json.loads(call("docker", "inspect", self.container(service)))[0]

    def execute(self, service: str, *command: str) -> str:
        return call("docker", "exec", self.container(service), *command)

    def start(self, service: str, *command: str) -> subprocess.Popen[str]:
        """Run a command in the service's container, with pipes for its input and output."""
        inside = "docker", "exec", "--interactive", self.container(service), *command
        return subprocess.Popen(inside, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    def remove(self) -> None:
        self.compose("down", "--volumes", "--timeout", "0")
        tags = f"--filter=reference={self.name}*", "--format={{.Repository}}:{{.Tag}}"
        if images := call("docker", "images", *tags).split():
            call("docker", "rmi", *images)


@contextmanager
def temporary_project(file: Path, environment: Mapping[str, str]) -> Iterator[Project]:
    project = Project(file, environment)
    try:
        yield project
    finally:
        project.remove()


@contextmanager
def debian_base() -> Iterator[str]:
    """The name of an image from base-image.sh."""
    name = unique_name()
    call("bash", Path(__file__).with_name("base-image.sh"), name)
    try:
        yield name
    finally:
        call("docker", "rmi", name)
