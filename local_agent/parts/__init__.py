"""The state machines that carry out one switch's part of an update.

A part writes rules only within `advance`, so an agent stops one by no longer calling that.
"""

from typing import Protocol

from local_agent.parts.context import PartContext
from local_agent.parts.ranked import RankedPart
from local_agent.parts.unranked import UnrankedPart
from protocol.messages import InstallUpdate, Signal


class Part(Protocol):
    @property
    def finished(self) -> bool: ...

    def hear(self, sender: str, signal: Signal) -> None:
        """Take a signal of this stage. One that nothing here awaits is ignored."""

    def advance(self) -> None:
        """Take every step that has become possible."""


def start_part(install: InstallUpdate, context: PartContext) -> Part:
    if install.unranked:
        return UnrankedPart(install, install.unranked, context)
    return RankedPart(install, context)
