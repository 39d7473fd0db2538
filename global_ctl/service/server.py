"""Putting a controller together."""

import sqlite3
from collections.abc import Callable
from contextlib import closing, nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from global_ctl.errors import InputError
from global_ctl.model import Network
from global_ctl.p4.runtime.config import NEEDS_EXTRA
from global_ctl.phrases import within
from global_ctl.service.config import ControllerConfig
from global_ctl.service.controller import Controller
from global_ctl.service.daemon import Daemon
from global_ctl.service.listener import Listener
from global_ctl.service.membership import Membership
from global_ctl.service.operator_api import OperatorApi
from global_ctl.service.state.relays import MakeProxy
from global_ctl.service.storage.store import Store
from protocol.logs import log
from protocol.security.keys import Keys, KeysError

if TYPE_CHECKING:
    from global_ctl.p4.runtime.switches import Switches


def run_controller(config: ControllerConfig, path: Path, make_proxy: MakeProxy) -> None:
    """Serve until SIGTERM or SIGINT. `path` is the configuration's file. Raises `InputError` if
    it cannot start."""
    try:
        keys = Keys.load_curve(path.parent / config.keys)
    except KeysError as error:
        raise InputError(str(error)) from None
    assert keys.secret
    membership = Membership(config, path)
    listener = Listener(keys.secret, membership)
    lead = partial(_lead, listener, membership, make_proxy)
    if config.etcd:
        try:
            from global_ctl.service.etcd.candidate import Candidate
        except ModuleNotFoundError:
            raise InputError(f"{path}: etcd: needs pip install 'ezsegway[etcd]'") from None
        with within(path):
            candidate = Candidate(listener, membership, keys.public)
        with listener:
            candidate.run(lead)
    else:
        with closing(Store(path.parent / config.store)) as store, listener:
            try:
                lead(store, None, lambda: None)
            except sqlite3.Error as error:
                # Nothing is sent that was not first stored, so stopping is as safe as a crash.
                raise InputError(f"{path.parent / config.store}: {error}") from None
    log("stopped")


def _lead(
    listener: Listener,
    membership: Membership,
    make_proxy: MakeProxy,
    store: Store,
    term: int | None,
    check: Callable[[], None],
) -> None:
    """Until the listener stops, or `check` raises. Each change of the links makes a new
    `Controller`, which to the switches is a restart."""

    def is_current() -> bool:
        check()
        return network is membership.network

    try:
        while not listener.stopping:
            config, network = membership.config, membership.network
            switches = _p4_switches(config, membership.path, network, listener.wake, term or 0)
            proxy = switches.make_proxy if switches else make_proxy
            with within(membership.path):
                store.keep_updates, patience_ms = config.keep_updates, config.patience_s * 1000
                controller = Controller(network, store, proxy, patience_ms, config.repair)
            listener.metrics.controller = controller
            answer = OperatorApi(controller, membership).answer
            with switches or nullcontext():
                Daemon(controller, listener, answer, term, switches).serve(is_current)
    finally:
        listener.metrics.controller = None


def _p4_switches(
    config: ControllerConfig, path: Path, network: Network, wake: Callable[[], None], term: int
) -> "Switches | None":
    if not config.p4:
        return None
    try:
        from global_ctl.p4.runtime.switches import Switches
    except ModuleNotFoundError:
        raise InputError(f"{path}: {NEEDS_EXTRA}") from None
    return Switches(config.p4, path.parent, network, wake, term)
