"""A controller among others: it stands by, leads when elected, and stands by again if deposed."""

import socket
import time
import zlib
from collections.abc import Callable
from contextlib import closing, suppress
from threading import Event, Thread

import msgspec

from global_ctl.errors import InputError
from global_ctl.service.config import Members
from global_ctl.service.etcd.election import Election, Leadership
from global_ctl.service.etcd.gateway import EtcdError, Gateway, Json, put, value_of, wrap
from global_ctl.service.etcd.log import EtcdLog
from global_ctl.service.listener import Listener, decline
from global_ctl.service.membership import Membership
from global_ctl.service.storage.replicated import DeposedError, ReplicatedStore
from global_ctl.service.storage.store import Store
from protocol.logs import log

_IDLE_MS = 250.0
_MEMBERS_EVERY_S = 0.5
_FAULT_SHOWN_S = 3.0

Lead = Callable[[Store, int, Callable[[], None]], None]
"""Serves with a store and a term, until the listener stops or the last argument raises."""


class Candidate:
    def __init__(self, listener: Listener, membership: Membership, public_key: bytes) -> None:
        """Raises `InputError`."""
        config = membership.config
        self._listener, self._membership = listener, membership
        self._gateway = Gateway(config.etcd, config.etcd_options, membership.path.parent)
        # By the service's key, so that services which share a cluster never meet.
        self._prefix = b"/ezsegway/" + public_key[:8].hex().encode()
        self._members_key = self._prefix + b"/members"
        name = f"{membership.path.stem} on {socket.gethostname()}"
        lease_s = config.etcd_options.lease_s
        self._election = Election(self._gateway, self._prefix, name, lease_s, listener.wake)
        self._published: Json | None = None
        self._fault, self._fault_until = "", 0.0

    def run(self, lead: Lead) -> None:
        """Until the listener stops."""
        listener, stopped, said = self._listener, Event(), None
        with closing(self._gateway), self._election as election:
            Thread(target=self._follow_members, args=(stopped,), daemon=True).start()
            while not listener.stopping:
                if (leadership := election.leadership) and leadership.is_held:
                    self._lead(leadership, lead)
                    said = None
                if said != (obstacle := self._obstacle):
                    log("standing by", reason=(said := obstacle))
                published, self._published = self._published, None
                self._adopt(published)
                listener.from_agents()
                for _ in listener.answer_operators(self._answer):
                    pass
                listener.wait(_IDLE_MS)
            stopped.set()

    @property
    def _obstacle(self) -> str:
        return self._fault if time.monotonic() < self._fault_until else self._election.obstacle

    def _answer(self, operator: str, request: bytes) -> bytes:
        return decline(request, standby=self._obstacle)

    def _lead(self, leadership: Leadership, lead: Lead) -> None:
        def publish(members: Members) -> None:
            data = zlib.compress(msgspec.json.encode(members))
            leadership.transact([put(self._members_key, data)])

        try:
            term = leadership.take_term(self._prefix)
            (found,) = leadership.transact([{"request_range": {"key": wrap(self._members_key)}}])
            self._adopt(next(iter(found["response_range"].get("kvs", ())), None))
            self._membership.publish = publish
            with closing(ReplicatedStore(EtcdLog(leadership, self._prefix, term))) as store:
                self._seed(store)
                log("leading", term=term, prefix=self._prefix.decode())
                lead(store, term, leadership.check)
        except (DeposedError, EtcdError) as error:
            leadership.end(str(error))
            log("deposed", warn=True, reason=error)
            if isinstance(error, EtcdError):
                # It may be elected again at once, and operators must still learn the cause.
                self._fault, self._fault_until = str(error), time.monotonic() + _FAULT_SHOWN_S

    def _seed(self, store: ReplicatedStore) -> None:
        """An empty etcd starts from the SQLite store, if this controller has one."""
        path = self._membership.path.parent / self._membership.config.store
        if store.is_blank and path.exists():
            with closing(Store(path)) as earlier:
                store.restore(earlier.dump())
            log("store copied to etcd", file=path)

    def _follow_members(self, stopped: Event) -> None:
        query = {"key": wrap(self._members_key), "min_mod_revision": 0}
        while not stopped.wait(_MEMBERS_EVERY_S):
            with suppress(EtcdError):
                for pair in self._gateway.call("kv/range", query).get("kvs", ()):
                    query["min_mod_revision"] = int(pair["mod_revision"]) + 1
                    self._published = pair
                    self._listener.wake()

    def _adopt(self, pair: Json | None) -> None:
        if pair:
            try:
                members = msgspec.json.decode(zlib.decompress(value_of(pair)), type=Members)
            except (zlib.error, msgspec.DecodeError):
                raise InputError(f"etcd: {self._members_key.decode()} is damaged") from None
            self._membership.adopt(members)
