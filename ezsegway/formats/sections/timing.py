"""`timing`: what `time-aware` may assume of the switches' delays."""

from pydantic import Field

from ezsegway.formats.fields import Amount, Entry
from global_ctl.errors import InputError
from global_ctl.model import Scenario


class Section(Entry):
    instruction_ms: tuple[Amount, Amount] | None = Field(
        None,
        description="The least and the most time from issuing a step until a flow's first switch "
        "has changed. Left out, it is the delay from the controller.",
    )
    switch_ms: Amount = Field(0, description="The most that a switch delays a packet.")


def check(section: Section, scenario: Scenario) -> None:
    low, high = section.instruction_ms or (0, 0)
    if low > high:
        raise InputError(f"instruction_ms: the least, {low:g}, is above the most, {high:g}")
