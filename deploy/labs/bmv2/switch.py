"""One `simple_switch` process, and the tables that stay as they are during an update."""

import socket
import subprocess
import time
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import NamedTemporaryFile

from deploy.labs import LabError
from deploy.labs.bmv2.thrift import Runtime, Value, exact, ternary
from deploy.labs.bmv2.tools import SWITCH
from deploy.labs.emulation.isolation import check_isolated
from protocol.rules import FIELD_BITS, Match

_FIRST_THRIFT_PORT = 9090
_PATIENCE_S = 60
_QUEUE_PACKETS = 8192
"""A port's queue holds 64 unless told, and one Removing can set off far more signals."""
_KEY = (
    ("eth_src",),
    ("eth_dst",),
    ("eth_type",),
    ("ip_dscp",),
    ("ip_proto",),
    ("ipv4_src",),
    ("ipv4_dst",),
    ("tcp_src", "udp_src"),
    ("tcp_dst", "udp_dst"),
)
"""The match fields behind each key of the program's `flows` table."""


class SimpleSwitch:
    """It lives until the namespace ends. `number` must differ between the switches there."""

    def __init__(
        self, name: str, number: int, program: bytes, interfaces: Mapping[int, str]
    ) -> None:
        check_isolated()
        self._name = name
        self._thrift_port = _FIRST_THRIFT_PORT + number
        with NamedTemporaryFile(suffix=".json", delete=False) as file:
            file.write(program)
        self._log = Path(file.name).with_suffix(".log")
        command = [SWITCH, file.name, f"--thrift-port={self._thrift_port}"]
        # The default is a file in /tmp, which the machine's other switches would share.
        command += ["--notifications-addr", "inproc://unused"]
        command += [f"--interface={port}@{name}" for port, name in interfaces.items()]
        with self._log.open("wb") as log:
            self._process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True
            )

    def check(self) -> None:
        """Raise a `LabError` if the process has ended."""
        if self._process.poll() is not None:
            last = self._log.read_text(errors="replace").strip().rpartition("\n")[2]
            raise LabError(f"the {SWITCH} of {self._name} stopped: {last}")

    def set_up(
        self,
        links: Iterable[int],
        routed: Mapping[int, Match],
        delivered: Iterable[tuple[Match, int]],
    ) -> None:
        """Say which ports lead to switches, the match of each flow number, and the port of each
        flow that ends here."""
        salt = zlib.crc32(self._name.encode()).to_bytes(4)
        entries = [(match, "route", flow.to_bytes(2), salt) for flow, match in routed.items()]
        with self._runtime() as runtime:
            for port in links:
                runtime.add_clone_session(port, port)
                runtime.add_entry("EzIngress.ports", [exact(port.to_bytes(2))], "EzIngress.link")
            for match, action, *data in entries + [
                (m, "deliver", bytes([p])) for m, p in delivered
            ]:
                table = "EzIngress.Forward"
                runtime.add_entry(f"{table}.flows", _key(match), f"{table}.{action}", *data)

    @contextmanager
    def _runtime(self) -> Iterator[Runtime]:
        """The switch opens its port before it registers the service that sets queue depths, so
        it is ready only once that call succeeds."""
        until = time.monotonic() + _PATIENCE_S
        while True:
            self.check()
            with socket.socket() as connection:
                connection.settimeout(_PATIENCE_S)
                runtime = Runtime(connection)
                try:
                    connection.connect(("127.0.0.1", self._thrift_port))
                    runtime.set_queue_depth(_QUEUE_PACKETS)
                except (OSError, LabError) as error:
                    if time.monotonic() > until:
                        text = f"the {SWITCH} of {self._name} did not start: {error}"
                        raise LabError(text) from None
                else:
                    yield runtime
                    return
            time.sleep(0.02)


def _key(match: Match) -> list[Value]:
    key = []
    for names in _KEY:
        size = (FIELD_BITS[names[0]] + 7) // 8
        value, mask = next(((x.value, x.mask) for x in match if x.name in names), (0, 0))
        key.append(ternary(value.to_bytes(size), mask.to_bytes(size)))
    return key
