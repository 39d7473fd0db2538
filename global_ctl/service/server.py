"""Putting a controller together."""

import sqlite3
from contextlib import closing
from pathlib import Path

from global_ctl.errors import InputError
from global_ctl.phrases import within
from global_ctl.service.config import ControllerConfig
from global_ctl.service.controller import Controller
from global_ctl.service.daemon import Daemon, ListenConfig
from global_ctl.service.operator_api import OperatorApi
from global_ctl.service.state.relays import MakeProxy
from global_ctl.service.storage.store import Store
from protocol.keys import Keys, KeysError


def run_controller(config: ControllerConfig, path: Path, make_proxy: MakeProxy) -> None:
    """Serve until SIGTERM or SIGINT. `path` is the configuration's file. Raises `InputError` if
    it cannot start."""
    try:
        secret = Keys.load_curve(path.parent / config.keys).secret
    except KeysError as error:
        raise InputError(str(error)) from None
    assert secret
    listen = ListenConfig(
        secret,
        config.listen,
        config.agent_port,
        config.names_by_key("agents"),
        config.operator_port,
        config.names_by_key("operators"),
        config.metrics_port,
    )
    with closing(Store(path.parent / config.store)) as store:
        with within(path):
            network, patience_ms = config.network.build(), config.patience_s * 1000
            controller = Controller(network, store, make_proxy, patience_ms)
        try:
            Daemon(controller, listen, OperatorApi(controller).answer).serve()
        except sqlite3.Error as error:
            # Nothing is sent that was not first stored, so stopping here is as safe as a crash.
            raise InputError(f"{path.parent / config.store}: {error}") from None
