"""Noticing that an agent's files give it other neighbours."""

import asyncio
from dataclasses import replace
from pathlib import Path

from local_agent import dataplanes
from local_agent.config import AgentConfig
from protocol.config_files import ConfigError
from protocol.logs import log
from protocol.security.keys import Keys

_LOOK_EVERY_S = 1.0


async def new_neighbours(path: Path, config: AgentConfig, keys: Keys) -> tuple[AgentConfig, Keys]:
    """Wait until the neighbours or their keys differ. Other changes await a restart."""
    seen = None
    while True:
        await asyncio.sleep(_LOOK_EVERY_S)
        if seen == (seen := (_stamp(path), _stamp(Path(config.keys)))):
            continue
        try:
            changed = config.changed(neighbours=AgentConfig.load(path).neighbours)
            links = changed.load_keys().links
            dataplanes.check(changed)
        except ConfigError as error:
            # It may be that only one of the two files has been copied so far.
            log("changed files ignored", warn=True, reason=error)
            continue
        if (changed, links) != (config, keys.links):
            log("neighbours changed", neighbours=[*changed.neighbours])
            return changed, replace(keys, links=links)


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_ctime_ns
