"""Putting a controller together."""

import sqlite3
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path

from global_ctl.errors import InputError
from global_ctl.phrases import within
from global_ctl.service.config import ControllerConfig
from global_ctl.service.controller import Controller
from global_ctl.service.daemon import Daemon
from global_ctl.service.listener import Listener
from global_ctl.service.membership import Membership
from global_ctl.service.operator_api import OperatorApi
from global_ctl.service.state.relays import MakeProxy
from global_ctl.service.storage.store import Store
from protocol.keys import Keys, KeysError
from protocol.logs import log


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
            with within(membership.path):
                store.keep_updates, patience_ms = config.keep_updates, config.patience_s * 1000
                controller = Controller(network, store, make_proxy, patience_ms, config.repair)
            listener.metrics.controller = controller
            answer = OperatorApi(controller, membership).answer
            Daemon(controller, listener, answer, term).serve(is_current)
    finally:
        listener.metrics.controller = None
