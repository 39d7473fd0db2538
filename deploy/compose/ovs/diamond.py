"""The network of docker-compose.yml, running: its operator's commands and a ping across it."""

import random
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from deploy.compose.project import ComposeError, Project, call, temporary_project, until

FILE = Path(__file__).with_name("docker-compose.yml")
MIDDLE = "s2", "s3"
_REPLIES = 200
"""A ping gets this many before an action, and as many after it."""


@dataclass(frozen=True)
class Ping:
    """Sequence numbers, up to that of the last reply."""

    sent: set[int]
    answered: set[int]
    requests: dict[str, set[int]]
    """Those that arrived at each switch in `MIDDLE`."""
    replies: dict[str, set[int]]

    @property
    def lost(self) -> set[int]:
        return self.sent - self.answered

    def moved(self, old: str, new: str) -> bool:
        """Whether both directions began on `old` and ended on `new`, never to return."""
        return all(
            seen[old] and seen[new] and max(seen[old]) < min(seen[new])
            for seen in (self.requests, self.replies)
        )


class Diamond:
    def __init__(self, project: Project) -> None:
        self.project = project

    def operator(self, *args: str) -> str:
        return self.project.execute("operator", "ezsegway", *args).strip()

    def ping_through(self, action: Callable[[], object]) -> Ping:
        """Ping h2 from h1, 200 times a second, from before the action until after it."""
        with ExitStack() as stack:
            requests = {x: stack.enter_context(self._capture(x, "to-s1")) for x in MIDDLE}
            replies = {x: stack.enter_context(self._capture(x, "to-s4")) for x in MIDDLE}
            script = "ping -n -i 0.005 10.0.0.2 & echo ready; read -r _; kill $!"
            answers = stack.enter_context(self._numbers("h1", r"icmp_seq=(\d+) ttl", script))
            until(lambda: len(answers) >= _REPLIES, "replies to the ping")
            action()
            enough = len(answers) + _REPLIES
            until(lambda: len(answers) >= enough, "more replies to the ping")
        sent = set(range(1, max(answers) + 1))
        return Ping(
            sent,
            answers,
            {switch: seen & sent for switch, seen in requests.items()},
            {switch: seen & sent for switch, seen in replies.items()},
        )

    def _capture(self, switch: str, interface: str) -> AbstractContextManager[set[int]]:
        return self._numbers(switch, r"^(\d+)$", f"python3 /srv/compose/capture.py {interface}")

    @contextmanager
    def _numbers(self, service: str, pattern: str, script: str) -> Iterator[set[int]]:
        """A set that grows with the numbers in a script's output. The script prints a line when
        it is ready, and ends with its input."""
        numbers: set[int] = set()
        with self.project.start(service, "sh", "-c", script) as process:
            assert process.stdin and process.stdout
            lines = process.stdout
            if not lines.readline():
                raise ComposeError(f"{service} could not run {script}")
            found = (int(number) for line in lines for number in re.findall(pattern, line))
            reader = threading.Thread(target=numbers.update, args=[found])
            reader.start()
            try:
                yield numbers
            finally:
                process.stdin.close()
                reader.join()


@contextmanager
def diamond(base: str) -> Iterator[Diamond]:
    """Build the network on a base image and start it, with no flows."""
    environment = {"EZSEGWAY_BASE": base, "EZSEGWAY_LINKS": _free_prefix()}
    with temporary_project(FILE, environment) as project:
        project.compose("build", "--parallel")
        project.compose("up", "--detach")
        yield Diamond(project)


def _free_prefix() -> str:
    """A /24 of the range for benchmarks (RFC 2544) that no Docker network uses."""
    networks = call("docker", "network", "ls", "--quiet").split()
    used = call("docker", "network", "inspect", *networks)
    return random.choice([f"198.19.{n}" for n in range(256) if f'"198.19.{n}.' not in used])
