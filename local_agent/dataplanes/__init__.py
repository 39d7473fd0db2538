"""The switches that an agent can drive. Each is a module here with a `connect` function."""

import pkgutil
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from importlib import import_module
from typing import Protocol, runtime_checkable

from local_agent.config import AgentConfig
from local_agent.links.link_layer import Wiring
from local_agent.runtime.meter import Counters
from protocol.config_files import ConfigError
from protocol.rules import Delivery, Features, Match, PolicyEntry, Rule


class SwitchError(Exception):
    """The switch refused a rule, or went away."""


class LinkFrames(Protocol):
    """Datagrams that cross the switch's links, in the same queues as the data."""

    on_receive: Callable[[int, str | None, bytes], None]
    """Called with the port, the neighbour toward which it should lead if any, and the payload."""
    on_host_frame: Callable[[int, bytes], None]
    """Called with the port and the whole frame."""

    @property
    def wiring(self) -> Wiring: ...

    def send(self, neighbour: str, payload: bytes) -> None: ...

    def search(self, payload: bytes) -> None:
        """Send by every port that could lead to a neighbour whose port is not configured."""

    def send_to_host(self, port: int, frame: bytes) -> None: ...

    def take_port(self, neighbour: str, port: int) -> bool:
        """Use this port toward the neighbour. True if rules may now name a wrong one."""


class DataPlane(Protocol):
    features: Features

    @property
    def frames(self) -> LinkFrames | None:
        """None if the switch cannot carry any."""

    @property
    def policy_entries(self) -> int | None:
        """How many entries of a policy the switch holds; None if it cannot hold any."""

    async def write_policy(self, policy: Sequence[PolicyEntry]) -> int:
        """Make these the policy's entries, in the order that `SetPolicy` gives. Returns the most
        of them that the switch counted on the way. Raises `SwitchError`."""

    async def find_drift(self) -> str | None:
        """What someone else has done to the agent's rules since the last call, if anything. The
        rules that belong to no flow are put back. Cheap enough to call every second."""

    async def read(self, matches: Mapping[str, Match]) -> list[Rule]:
        """The agent's rules that the switch holds now, given the flows that may have some.

        Only the ratios of a rule's weights mean anything. A rule of a flow that is not in
        `matches` comes under a made-up id, by which `apply` can delete it.
        """

    async def set_up_edges(self, levels: Mapping[str, int], deliveries: Sequence[Delivery]) -> None:
        """Order the flows that start here, and deliver those that end here with a tag or a VLAN.
        Raises `SwitchError`."""

    async def link_change(self) -> tuple[str, bool]:
        """Wait for a link to go down or up: its neighbour, and whether it is up. Links that are
        down at the start come first. Raises `SwitchError` once the switch has gone away."""

    async def apply(self, rules: Sequence[Rule], matches: Mapping[str, Match]) -> None:
        """Replace these rules, and return once the switch confirms. Raises `SwitchError`.

        Calls may overlap. They take effect, and return, in the order in which they began.
        """


@runtime_checkable
class CountingPlane(Protocol):
    """A data plane that carries packets, and counts them."""

    async def read_counters(self) -> Counters:
        """Raises `SwitchError`."""


def names() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(__path__)]


def check(config: AgentConfig) -> None:
    """Raise `ConfigError` for options that the data plane would refuse, touching no switch."""
    if config.dataplane == "openflow":
        import_module(f"{__name__}.openflow.settings").Settings.of(config)
    else:
        import_module(f"{__name__}.memory").features_of(config)


def connect(config: AgentConfig) -> AbstractAsyncContextManager[DataPlane]:
    """The configured data plane, entered once its switch is ready. Leaving keeps the rules."""
    if config.dataplane not in names():
        raise ConfigError(f"dataplane: {config.dataplane!r} is not one of " + ", ".join(names()))
    module = import_module(f"{__name__}.{config.dataplane}")
    plane: AbstractAsyncContextManager[DataPlane] = module.connect(config)
    return plane
