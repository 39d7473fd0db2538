"""The switches that an agent can drive. Each is a module here with a `connect` function."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from importlib import import_module
from typing import Protocol

from local_agent.config import AgentConfig
from protocol.rules import Match, Rule


class SwitchError(Exception):
    """The switch refused a rule, or went away."""


class DataPlane(Protocol):
    async def apply(self, rules: Sequence[Rule], matches: Mapping[str, Match]) -> None:
        """Replace these rules, and return once the switch confirms. Raises `SwitchError`.

        Calls may overlap. They take effect, and return, in the order in which they began.
        """


def connect(config: AgentConfig) -> AbstractAsyncContextManager[DataPlane]:
    """The configured data plane, entered once its switch is ready. Leaving keeps the rules."""
    plane: AbstractAsyncContextManager[DataPlane]
    plane = import_module(f"{__name__}.{config.dataplane}").connect(config)
    return plane
