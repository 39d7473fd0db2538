"""The `repair` section of a site, and of the controller's configuration."""

from typing import Annotated

from msgspec import Meta

from protocol.config_files import Section

Seconds = Annotated[float, Meta(ge=0, le=1e9)]


class RepairSettings(Section, frozen=True):
    revert: bool = False
    """Whether flows return to their paths once those work again."""
    hold_s: Seconds = 2
    """How long a link that is back must stay up before flows are moved onto it."""
    max_hold_s: Seconds = 120
    """The hold doubles with each failure up to this, and starts afresh after this long without."""
