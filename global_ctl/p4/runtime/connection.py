"""The P4Runtime connection to one switch. It has its own thread, and connects again if lost."""

import math
import ssl
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

import grpc
from finsy.proto import p4r, p4r_grpc, rpc_status

from global_ctl.errors import InputError
from global_ctl.p4.entries import Operation, ReadTables, Write
from global_ctl.p4.runtime.config import SwitchConfig, Tls
from global_ctl.p4.runtime.events import Connected, Event, Lost, Outbox
from global_ctl.p4.runtime.pipeline import Pipeline, read_file
from global_ctl.p4.wire import CONTROLLER_PORT

_RETRY_S = 0.5
_CALL_S = 60.0
_SILENCE_S = 15.0
"""A switch that sends nothing for this long after it was sent a frame is taken to be gone."""
_BATCH = 1000
_OPTIONS = (
    ("grpc.enable_http_proxy", 0),
    ("grpc.max_receive_message_length", 256 << 20),
    # The details of a failed Write have an item for each of its entries.
    ("grpc.max_metadata_size", 1 << 20),
    # Else a new channel would inherit the back-off of the last.
    ("grpc.use_local_subchannel_pool", 1),
)


class _Broken(Exception):
    pass


class Connection(threading.Thread):
    def __init__(
        self,
        config: SwitchConfig,
        folder: Path,
        pipeline: Pipeline,
        emit: Callable[[Event], None],
        term: int = 0,
    ) -> None:
        """`term` is that of an elected controller. Raises `InputError`."""
        super().__init__(daemon=True)
        self._config, self._pipeline, self._emit = config, pipeline, emit
        self._credentials = config.tls and credentials(config.tls, folder)
        # The switch obeys the highest, and so the controller that was elected or started last.
        self._election = term << 64 | time.time_ns()
        self._stopping = threading.Event()
        self._channel: Any = None
        self._unanswered_since = math.inf

    def stop(self) -> None:
        self._stopping.set()
        if self._channel:
            self._channel.close()

    def run(self) -> None:
        while not self._stopping.is_set():
            target, secure = self._config.target, self._credentials
            self._channel = (
                grpc.secure_channel(target, secure, _OPTIONS)
                if secure
                else grpc.insecure_channel(target, _OPTIONS)
            )
            stream: SimpleQueue[Any] = SimpleQueue()
            try:
                with self._channel:
                    self._serve(p4r_grpc.P4RuntimeStub(self._channel), stream)
            # A call on a channel that `stop` has closed raises ValueError.
            except (grpc.RpcError, _Broken, ValueError) as error:
                self._emit(Lost(f"P4Runtime at {target}: {_cause(error)}"))
            stream.put(None)
            self._stopping.wait(_RETRY_S)

    def _serve(self, stub: Any, stream: SimpleQueue[Any]) -> None:
        stream.put(p4r.StreamMessageRequest(arbitration=p4r.MasterArbitrationUpdate(**self._who)))
        responses = stub.StreamChannel(iter(stream.get, None))
        timer = threading.Timer(_SILENCE_S, responses.cancel)
        timer.daemon = True
        timer.start()
        try:
            self._check_primary(next(responses, p4r.StreamMessageResponse()).arbitration)
        finally:
            timer.cancel()
        loaded = self._load_program(stub)
        self._add_clone_sessions(stub)
        outbox, failures = Outbox(), list[Exception]()
        self._unanswered_since = math.inf
        self._emit(Connected(outbox, loaded))
        reader = threading.Thread(
            target=self._read, args=(responses, outbox, failures), daemon=True
        )
        reader.start()
        try:
            for operation in self._operations(outbox):
                if isinstance(operation, bytes):
                    self._unanswered_since = min(self._unanswered_since, time.monotonic())
                    stream.put(p4r.StreamMessageRequest(packet=p4r.PacketOut(payload=operation)))
                else:
                    self._call(stub, operation)
        finally:
            responses.cancel()
            reader.join()
        raise failures[0] if failures else _Broken("the switch closed the stream")

    @property
    def _who(self) -> dict[str, Any]:
        election = p4r.Uint128(high=self._election >> 64, low=self._election % (1 << 64))
        return {"device_id": self._config.device_id, "election_id": election}

    def _check_primary(self, arbitration: Any) -> None:
        if arbitration.status.code == grpc.StatusCode.NOT_FOUND.value[0]:
            # No controller has the switch, but one had it under a higher id.
            self._election = (arbitration.election_id.high << 64 | arbitration.election_id.low) + 1
        if arbitration.status.code:
            raise _Broken("another controller is, or was, the switch's primary")

    def _operations(self, outbox: Outbox) -> Iterator[Operation]:
        while time.monotonic() - self._unanswered_since < _SILENCE_S:
            with suppress(Empty):
                if (operation := outbox.get(timeout=1)) is None:
                    return
                yield operation
        raise _Broken(
            f"no packet from the switch; was it started with --cpu-port {CONTROLLER_PORT}?"
        )

    def _read(self, responses: Iterable[Any], outbox: Outbox, failures: list[Exception]) -> None:
        try:
            for response in responses:
                if response.HasField("packet"):
                    self._unanswered_since = math.inf
                    self._emit(response.packet.payload)
                elif response.HasField("arbitration"):
                    self._check_primary(response.arbitration)
        except (grpc.RpcError, _Broken) as error:
            failures.append(error)
        outbox.put(None)

    def _load_program(self, stub: Any) -> bool:
        """Loading empties the tables and the registers, so it is done only where it must be."""
        config, running = self._pipeline.config, None
        request = p4r.GetForwardingPipelineConfigRequest(device_id=self._config.device_id)
        try:
            running = stub.GetForwardingPipelineConfig(request, _CALL_S).config.p4_device_config
        except grpc.RpcError as error:
            if error.code() != grpc.StatusCode.FAILED_PRECONDITION:
                raise
        if running == config.p4_device_config:
            return False
        load = p4r.SetForwardingPipelineConfigRequest
        request = load(**self._who, action=load.VERIFY_AND_COMMIT, config=config)
        stub.SetForwardingPipelineConfig(request, _CALL_S)
        return True

    def _add_clone_sessions(self, stub: Any) -> None:
        """Session n leads to port n."""

        def session(port: int) -> Any:
            entity = p4r.Entity()
            entry = entity.packet_replication_engine_entry.clone_session_entry
            entry.SetInParent()
            if port:
                entry.session_id = port
                entry.replicas.add(egress_port=port, instance=1)
            return entity

        found = (x.packet_replication_engine_entry for x in self._entities(stub, [session(0)]))
        held = {entry.clone_session_entry.session_id for entry in found}
        missing = {*self._config.ports.values(), CONTROLLER_PORT} - held
        self._write(stub, p4r.Update.INSERT, [session(port) for port in missing])

    def _call(self, stub: Any, operation: Write | ReadTables) -> None:
        pipeline = self._pipeline
        if isinstance(operation, Write):
            entities = [p4r.Entity(table_entry=pipeline.encode(x)) for x in operation.entries]
            self._write(
                stub, p4r.Update.INSERT if operation.insert else p4r.Update.DELETE, entities
            )
        else:
            asked = [
                p4r.Entity(table_entry=p4r.TableEntry(table_id=x)) for x in pipeline.table_names
            ]
            self._emit([pipeline.decode(x.table_entry) for x in self._entities(stub, asked)])

    def _entities(self, stub: Any, asked: list[Any]) -> list[Any]:
        request = p4r.ReadRequest(device_id=self._config.device_id, entities=asked)
        return [entity for reply in stub.Read(request, _CALL_S) for entity in reply.entities]

    def _write(self, stub: Any, kind: Any, entities: list[Any]) -> None:
        for start in range(0, len(entities), _BATCH):
            updates = [p4r.Update(type=kind, entity=x) for x in entities[start : start + _BATCH]]
            stub.Write(p4r.WriteRequest(**self._who, updates=updates), _CALL_S)


def credentials(tls: Tls, folder: Path) -> Any:
    """Raises `InputError`."""
    ca, key, cert = (read_file(folder / x) if x else None for x in (tls.ca, tls.key, tls.cert))
    # gRPC would find a bad file only when it connects, and would not say which.
    context, name = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), tls.ca
    try:
        context.load_verify_locations(folder / tls.ca)
        if tls.cert and tls.key:
            name = tls.cert
            context.load_cert_chain(folder / tls.cert, folder / tls.key, password="")
    except ssl.SSLError:
        wanted = "a PEM certificate" + ("" if name == tls.ca else f" for the key {tls.key}")
        raise InputError(f"{folder / name}: not {wanted}") from None
    return grpc.ssl_channel_credentials(ca, key, cert)


def _cause(error: Exception) -> str:
    if not isinstance(error, grpc.RpcError):
        return str(error)
    for key, value in error.trailing_metadata() or ():
        if key == "grpc-status-details-bin":
            for detail in rpc_status.Status.FromString(value).details:
                if (failure := p4r.Error.FromString(detail.value)).canonical_code:
                    return f"the switch refused an entry: {failure.message}"
    return str(error.details() or error.code().name)
