"""Putting a controller together."""

import sqlite3
from contextlib import closing
from pathlib import Path

from ezsegway.formats.matches import check_overlaps
from ezsegway.formats.messages import within
from ezsegway.formats.scenario import scenario_from_dict
from ezsegway.service import files
from ezsegway.service.operator_api import OperatorApi
from global_ctl.errors import InputError
from global_ctl.service.controller import Controller
from global_ctl.service.daemon import Daemon, Doors
from global_ctl.service.store import Store
from local_agent.stand_in import StandIn


def run_controller(path: Path) -> None:
    """Serve until SIGTERM or SIGINT. Raises `InputError` if it cannot start."""
    config = files.read(files.ControllerConfig, path)
    with within(path):
        network = scenario_from_dict({"network": config.network, "flows": []}).network
        if odd := config.agents.keys() ^ network.neighbours.keys():
            raise InputError(f"agents: needs a key for each switch and no other; see {min(odd)}")
        keys = [*config.agents.values(), *config.operators.values()]
        if len(set(keys)) < len(keys):
            raise InputError("a key is listed twice; each agent and operator needs its own")
    secret = files.read_keys(path, config.keys).secret
    assert secret
    doors = Doors(
        secret,
        config.listen,
        config.agent_port,
        {bytes.fromhex(key): name for name, key in config.agents.items()},
        config.operator_port,
        {bytes.fromhex(key): name for name, key in config.operators.items()},
        config.metrics_port,
    )
    with closing(Store(path.parent / config.store)) as store:
        with within(path):
            controller = Controller(
                network, store, StandIn, check_overlaps, config.patience_s * 1000
            )
        try:
            Daemon(controller, doors, OperatorApi(controller).answer).serve()
        except sqlite3.Error as error:
            # Nothing is sent that was not first stored, so stopping here is as safe as a crash.
            raise InputError(f"{path.parent / config.store}: {error}") from None
