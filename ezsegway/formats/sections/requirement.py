"""`requirement`: what must hold after the update. `zupdate` chooses a target that meets it."""

from pydantic import Field

from ezsegway.formats.fields import Amount, Entry, Name
from global_ctl.model import Scenario
from global_ctl.strategies.zupdate.requirement import Requirement


class OnboardEntry(Entry):
    switch: Name
    flows: list[Name] = Field(description="These must pass the switch, and no others may.")


class Section(Entry):
    drain_switches: list[Name] = Field([])
    drain_links: list[tuple[Name, Name]] = Field([])
    transit_only: bool = Field(
        False, strict=True, description="Flows may still start or end at a drained switch."
    )
    onboard: OnboardEntry | None = None
    restore_ecmp: bool = Field(False, strict=True)
    max_volume_mbps: dict[Name, Amount] = Field(
        {}, description="By flow, the most that it may come to carry."
    )
    margin: float = Field(
        1, ge=1, le=1000, strict=True, description="Every flow may grow by this factor on top."
    )


def check(section: Section, scenario: Scenario) -> None:
    Requirement.from_section(section.model_dump(mode="json")).check(scenario)
