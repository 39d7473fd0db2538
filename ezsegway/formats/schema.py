"""The shape of a scenario file."""

from functools import cache
from typing import Annotated, Any, Literal

from pydantic import Discriminator, Field, Tag, create_model

from ezsegway.formats import sections
from ezsegway.formats.fields import Amount, Entry, Name

SCENARIO_FORMAT = 1


class LinkEntry(Entry):
    a: Name
    b: Name
    capacity_mbps: Amount
    delay_ms: Amount


class NetworkEntry(Entry):
    controller: Name | None = None
    links: list[LinkEntry] = Field(min_length=1)
    positions: dict[Name, tuple[float, float]] = Field({}, description="Longitude and latitude.")


class ShareEntry(Entry):
    path: list[Name]
    share: Amount


def _form(value: Any) -> str:
    return "shares" if isinstance(value, list) and value and isinstance(value[0], dict) else "one"


Routing = Annotated[
    Annotated[list[Name], Tag("one")] | Annotated[list[ShareEntry], Tag("shares")],
    Discriminator(_form),
]


class FlowEntry(Entry):
    id: Name
    volume_mbps: Amount
    old: Routing
    new: Routing
    waypoints: list[Name] = Field([])
    match: dict[str, Any] = Field({})


class ScenarioEntry(Entry):
    format: Literal[1] = 1
    name: Name | None = None
    network: NetworkEntry
    flows: list[FlowEntry]


@cache
def scenario_model() -> type[ScenarioEntry]:
    """`ScenarioEntry` with the optional sections."""
    extra: dict[str, Any] = {k: (m.Section | None, None) for k, m in sections.modules().items()}
    return create_model("Scenario", __base__=ScenarioEntry, **extra)
