"""A controller's part in the election: campaigning while no one leads, and keeping its lease."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from threading import Event, Thread
from typing import Self

from global_ctl.service.etcd.gateway import (
    TIMEOUT_S,
    EtcdError,
    Gateway,
    Json,
    RefusedError,
    put,
    under,
    value_of,
    wrap,
)
from global_ctl.service.storage.replicated import DeposedError

_LOOK_EVERY_S = 0.25
_RENEWALS_PER_LEASE = 8
_RETRY_S = 0.05
_LONGEST_TRY_S = 8.0


class Leadership:
    """One spell as the leader. Once it has ended it never resumes."""

    def __init__(self, gateway: Gateway, leader_key: Json, expires_at: float) -> None:
        self.expires_at = expires_at
        """By `time.monotonic`, counted from before the request, and so no later than in etcd."""
        self._gateway = gateway
        self._ended: str | None = None
        key, revision = leader_key["key"], leader_key["rev"]
        self._guard = {"key": key, "target": "CREATE", "create_revision": revision}

    def end(self, cause: str) -> None:
        self._ended = self._ended or cause

    @property
    def is_held(self) -> bool:
        if time.monotonic() >= self.expires_at:
            self.end("its lease ran out")
        return self._ended is None

    def check(self) -> None:
        """Raises `DeposedError`."""
        if not self.is_held:
            raise DeposedError(self._ended)

    def attempt(self, operations: Sequence[Json], timeout_s: float = TIMEOUT_S) -> list[Json]:
        """One transaction, which etcd makes only if this controller still leads. Raises
        `DeposedError` or `EtcdError`."""
        self.check()
        body = {"compare": [self._guard], "success": operations}
        reply = self._gateway.call("kv/txn", body, timeout_s)
        if not reply.get("succeeded"):
            self.end("etcd no longer has it as the leader")
            self.check()
        return list(reply.get("responses", ()))

    def transact(self, operations: Sequence[Json]) -> list[Json]:
        """As `attempt`, repeated while the lease lasts, so the operations must bear repeating."""
        timeout_s, until = TIMEOUT_S, time.monotonic() + 4 * _LONGEST_TRY_S
        while True:
            try:
                return self.attempt(operations, timeout_s)
            except EtcdError as error:
                if isinstance(error, RefusedError) or time.monotonic() > until:
                    raise
            timeout_s = min(2 * timeout_s, _LONGEST_TRY_S)
            time.sleep(_RETRY_S)

    def take_term(self, prefix: bytes) -> int:
        """A number above that of every earlier leader."""
        key = prefix + b"/term"
        (found,) = self.transact([{"request_range": {"key": wrap(key)}}])
        last = max((int(value_of(x)) for x in found["response_range"].get("kvs", ())), default=0)
        # The time keeps the terms rising when the cluster is replaced by an empty one.
        term = max(last + 1, time.time_ns() // 1_000_000)
        self.transact([put(key, b"%d" % term)])
        return term


class Election:
    """It runs on a thread of its own, and calls `on_change` from there."""

    def __init__(
        self,
        gateway: Gateway,
        prefix: bytes,
        name: str,
        lease_s: int,
        on_change: Callable[[], None],
    ) -> None:
        self.leadership: Leadership | None = None
        self.obstacle = "it is asking etcd who leads"
        """Why this controller does not lead."""
        self._gateway, self._name, self._lease_s = gateway, name, lease_s
        self._election = prefix + b"/election"
        self._on_change = on_change
        self._stopping = Event()
        self._thread = Thread(target=self._run, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        """Resign, so that a standby need not wait for the lease to run out."""
        self._stopping.set()
        self._thread.join(2 * TIMEOUT_S)

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                if (leader := self._leader()) is None:
                    self._campaign()
                else:
                    self.obstacle = f"{leader} leads"
            except EtcdError as error:
                self.obstacle = str(error)
            self._on_change()
            self._stopping.wait(_LOOK_EVERY_S)

    def _leader(self) -> str | None:
        first = {"sort_target": "CREATE", "sort_order": "ASCEND", "limit": 1}
        found = self._gateway.call("kv/range", under(self._election) | first).get("kvs")
        return value_of(found[0]).decode(errors="replace") if found else None

    def _campaign(self) -> None:
        """With a new lease each time, so that no abandoned campaign can undo a later one."""
        asked_at = time.monotonic()
        lease = self._gateway.call("lease/grant", {"TTL": self._lease_s})
        ttl_s = int(lease["TTL"])
        entry = {"name": wrap(self._election), "value": wrap(self._name.encode())}
        try:
            won = self._gateway.call("election/campaign", entry | {"lease": lease["ID"]}, once=True)
        except RefusedError:
            raise
        except EtcdError:
            self.obstacle = "another controller is being elected"
        else:
            self._lead(Leadership(self._gateway, won["leader"], asked_at + ttl_s), lease["ID"])
        finally:
            with suppress(EtcdError):
                self._gateway.call("lease/revoke", {"ID": lease["ID"]}, once=True)

    def _lead(self, leadership: Leadership, lease: str) -> None:
        self.leadership, self.obstacle = leadership, "it is taking over"
        self._on_change()
        try:
            while not self._stopping.is_set():
                asked_at, pause_s = time.monotonic(), self._lease_s / _RENEWALS_PER_LEASE
                try:
                    # This read needs a quorum, which a renewal alone does not.
                    leadership.attempt([])
                    renewed = self._gateway.call("lease/keepalive", {"ID": lease})
                    leadership.expires_at = asked_at + int(renewed.get("TTL", 0))
                except EtcdError as error:
                    self.obstacle, pause_s = str(error), _RETRY_S
                self._stopping.wait(pause_s)
        except DeposedError as error:
            self.obstacle = f"it was deposed: {error}"
        finally:
            leadership.end("it resigned")
            self.leadership = None
            self._on_change()
