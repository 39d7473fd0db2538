"""What a connection to a switch tells its owner."""

from queue import SimpleQueue
from typing import NamedTuple

from global_ctl.p4.entries import Entry, Operation

Outbox = SimpleQueue[Operation | None]


class Connected(NamedTuple):
    outbox: Outbox
    """For this connection only, so that nothing meant for it reaches the next."""
    loaded: bool
    """The switch did not yet run the program."""


class Lost(NamedTuple):
    cause: str


Event = Connected | Lost | bytes | list[Entry]
"""Bytes are a frame from the controller port. A list answers `ReadTables`."""
