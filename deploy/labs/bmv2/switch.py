"""One BMv2 process, and the controller's connection to it."""

import os
import select
import socket
import subprocess
import threading
import time
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from tempfile import mkdtemp

from deploy.labs import LabError
from deploy.labs.bmv2.thrift import Runtime
from deploy.labs.bmv2.tools import GRPC_SWITCH, JSON, P4INFO, Program
from deploy.labs.emulation.isolation import check_isolated
from deploy.labs.emulation.wires import open_tap, read_frames
from global_ctl.p4.entries import Entry, Write
from global_ctl.p4.runtime.config import SwitchConfig
from global_ctl.p4.runtime.events import Connected, Event, Lost, Outbox
from global_ctl.p4.wire import CONTROLLER_PORT

_FIRST_THRIFT_PORT = 9090
_FIRST_GRPC_PORT = 19559
_PATIENCE_S = 60
_QUEUE_PACKETS = 8192
"""A port's queue holds 64 unless told, and one Removing can set off far more signals."""


class SimpleSwitch:
    """It lives until the namespace ends. `number` must differ between the switches there."""

    def __init__(
        self,
        name: str,
        number: int,
        target: str,
        program: Program,
        interfaces: Mapping[int, str],
        ports: Mapping[str, int],
    ) -> None:
        """`target` is the command to run, and `ports` has the port toward each neighbour."""
        check_isolated()
        self._name, self._target = name, target
        self._thrift_port = _FIRST_THRIFT_PORT + number
        self._config = SwitchConfig(
            f"grpc:127.0.0.1:{_FIRST_GRPC_PORT + number}", ports=dict(ports)
        )
        self._folder = Path(mkdtemp())
        program.save(self._folder)
        command = [target, *(f"--interface={port}@{x}" for port, x in interfaces.items())]
        command += [f"--thrift-port={self._thrift_port}"] if _has_thrift(target) else []
        if target == GRPC_SWITCH:
            command += ["--no-p4", "--", "--cpu-port", str(CONTROLLER_PORT)]
            command += ["--grpc-server-addr", self._config.target]
        else:
            self._tap = open_tap(f"ctl{number}")
            command += [f"--interface={CONTROLLER_PORT}@ctl{number}", JSON]
            # The default is a file in /tmp, which the machine's other switches would share.
            command += ["--notifications-addr", "inproc://unused"]
        with (self._folder / "log").open("wb") as log:
            self._process = subprocess.Popen(
                command,
                cwd=self._folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def check(self) -> None:
        """Raise a `LabError` if the process has ended."""
        if self._process.poll() is not None:
            last = (self._folder / "log").read_text(errors="replace").strip().rpartition("\n")[2]
            raise LabError(f"the {self._target} of {self._name} stopped: {last}")

    def connect(self, emit: Callable[[Event], None]) -> None:
        """By P4Runtime as the service does, or else by Thrift and a TAP device."""
        if self._target != GRPC_SWITCH:
            threading.Thread(target=self._serve, args=(self._thrift(), emit), daemon=True).start()
            threading.Thread(target=self._read, args=(emit,), daemon=True).start()
            return
        # Not at the top: they need the `p4` extra.
        from global_ctl.p4.runtime.connection import Connection
        from global_ctl.p4.runtime.pipeline import Pipeline

        if _has_thrift(self._target):
            self._thrift()
        pipeline = Pipeline(self._folder / JSON, self._folder / P4INFO)
        Connection(self._config, self._folder, pipeline, emit).start()

    def _thrift(self) -> Runtime:
        """The switch opens its port before it registers the service that sets queue depths, so
        it is ready only once that call succeeds."""
        until = time.monotonic() + _PATIENCE_S
        while True:
            self.check()
            connection = socket.socket()
            connection.settimeout(_PATIENCE_S)
            try:
                connection.connect(("127.0.0.1", self._thrift_port))
                (runtime := Runtime(connection)).set_queue_depth(_QUEUE_PACKETS)
            except (OSError, LabError) as error:
                connection.close()
                if time.monotonic() > until:
                    text = f"the {self._target} of {self._name} did not start: {error}"
                    raise LabError(text) from None
            else:
                return runtime
            time.sleep(0.02)

    def _serve(self, runtime: Runtime, emit: Callable[[Event], None]) -> None:
        outbox, handles = Outbox(), dict[Entry, int]()
        emit(Connected(outbox, loaded=True))
        try:
            for port in self._config.ports.values():
                runtime.add_clone_session(port, port)
            for operation in iter(outbox.get, None):
                match operation:
                    case bytes():
                        os.write(self._tap, operation)
                    case Write(True, entries):
                        handles |= {entry: runtime.add_entry(entry) for entry in entries}
                    case Write(False, entries):
                        for entry in entries:
                            runtime.delete_entry(entry, handles.pop(entry))
                    case _:
                        emit(list(handles))
        except (OSError, LabError) as error:
            emit(Lost(str(error)))

    def _read(self, emit: Callable[[Event], None]) -> None:
        poller = select.poll()
        poller.register(self._tap, select.POLLIN)
        while poller.poll():
            for frame in read_frames(self._tap):
                emit(frame)


@cache
def _has_thrift(target: str) -> bool:
    """`simple_switch_grpc` may be built without it."""
    return b"--thrift-port" in subprocess.run([target, "--help"], capture_output=True).stdout
