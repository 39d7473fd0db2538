"""The shape of a scenario file."""

from functools import cache
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Discriminator, Field, Tag, create_model
from pydantic.json_schema import GenerateJsonSchema

from ezsegway.formats import sections
from ezsegway.formats.fields import Amount, Entry, MatchEntry, Name
from ezsegway.formats.limits import MAX_FLOWS, MAX_LINKS, MAX_PRIORITY

SCENARIO_FORMAT = 1

Degrees = Annotated[float, Field(allow_inf_nan=False, strict=True)]
Names = Annotated[list[Name], Field(fail_fast=True)]


class LinkEntry(Entry):
    """A full-duplex link between two switches, listed once."""

    a: Name
    b: Name
    capacity_mbps: Amount = Field(description="In each direction.")
    delay_ms: Amount = Field(description="One way.")


class NetworkEntry(Entry):
    controller: Name | None = Field(
        None, description="The switch beside the controller; left out, the centroid."
    )
    links: list[LinkEntry] = Field(min_length=1, max_length=MAX_LINKS, fail_fast=True)
    positions: dict[Name, tuple[Degrees, Degrees]] | None = Field(
        None, description="Longitude and latitude, by switch."
    )


class ShareEntry(Entry):
    """One of a flow's several paths. The shares sum to 1."""

    path: Names
    share: Amount


def _form(value: Any) -> str:
    return "shares" if isinstance(value, list) and value and isinstance(value[0], dict) else "one"


Routing = Annotated[
    Annotated[Names, Tag("one")] | Annotated[list[ShareEntry], Tag("shares")],
    Discriminator(_form),
]


class FlowEntry(Entry):
    id: Name
    volume_mbps: Amount
    old: Routing = Field(description="The path now; empty for a flow being added.")
    new: Routing = Field(description="The path to be; empty for a flow being withdrawn.")
    waypoints: Names | None = Field(
        None, description="Switches that every packet passes, in order."
    )
    match: MatchEntry | None = Field(
        None, description="Header fields by name, or a string as ovs-ofctl writes it."
    )
    priority: Annotated[int, Field(ge=0, le=MAX_PRIORITY, strict=True)] | None = Field(
        None, description="Among overlapping flows with one first switch, the highest wins."
    )


class ScenarioEntry(Entry):
    schema_address: str | None = Field(None, alias="$schema", description="For editors.")
    format: Literal[1] = 1
    name: Name | None = Field(None, description="Left out, the file's name.")
    network: NetworkEntry
    flows: list[FlowEntry] = Field(max_length=MAX_FLOWS, fail_fast=True)

    model_config = ConfigDict(title="ezsegway scenario")


@cache
def scenario_model() -> type[ScenarioEntry]:
    """`ScenarioEntry` with the optional sections."""
    extra: dict[str, Any] = {k: (m.Section | None, None) for k, m in sections.modules().items()}
    return create_model("Scenario", __base__=ScenarioEntry, **extra)


class _Generator(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def tagged_union_schema(self, schema: Any) -> dict[str, Any]:
        """An empty list is of both forms of a routing, which `oneOf` would forbid."""
        union = super().tagged_union_schema(schema)
        union["anyOf"] = union.pop("oneOf")
        return union


def scenario_schema() -> dict[str, Any]:
    """The JSON Schema of a scenario file. It holds the shape; `load_scenario` checks the sense."""
    schema = scenario_model().model_json_schema(schema_generator=_Generator)
    return {"$schema": _Generator.schema_dialect, **schema}
