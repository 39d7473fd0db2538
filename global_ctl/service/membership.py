"""The operators, agents and links that a running controller has, and changes to them."""

import json
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import msgspec

from global_ctl.errors import InputError
from global_ctl.service.config import ControllerConfig, Members
from protocol.config_files import replace_file
from protocol.logs import log


class Membership:
    """The controller's file is kept equal to it, so a restart changes nothing."""

    def __init__(self, config: ControllerConfig, path: Path) -> None:
        self.path = path
        self.publish: Callable[[Members], None] | None = None
        """Where there are standbys, what makes a change durable and known to them."""
        self.network = config.network.build()
        """The same object until the links change."""
        self.config = config
        self._take(config)

    def change(self, members: Members) -> None:
        """Raises `InputError`, with nothing changed."""
        config = self.config.with_members(members)
        if self.publish:
            self.publish(members)
            self.adopt(members)
        else:
            self._save(config)
            self._take(config)
            log("members changed", generation=members.generation)

    def adopt(self, members: Members) -> None:
        """Take a change that is durable elsewhere, unless this controller has it already."""
        if members.generation > self.config.generation:
            self._take(self.config.with_members(members))
            log("members changed", generation=members.generation)
            try:
                self._save(self.config)
            except InputError as error:
                log("file not updated", warn=True, reason=error)

    def _take(self, config: ControllerConfig) -> None:
        if config.network != self.config.network:
            self.network = config.network.build()
        self.config = config
        self.agents = config.names_by_key("agents")
        self.operators = config.names_by_key("operators")
        self.agent_keys = {name: key for key, name in self.agents.items()}

    def _save(self, config: ControllerConfig) -> None:
        content = config.to_dict()
        # Other keys may have been edited since the start, and await a restart.
        with suppress(OSError, ValueError, TypeError):
            content = json.loads(self.path.read_bytes()) | msgspec.to_builtins(config.members)
        try:
            replace_file(self.path, json.dumps(content, indent=2) + "\n")
        except OSError as error:
            raise InputError(f"the controller cannot write {self.path}: {error.strerror}") from None
