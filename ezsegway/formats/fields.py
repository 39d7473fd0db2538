"""The value types that the parts of a scenario file share."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field


def _as_text(value: Any) -> Any:
    return str(value) if type(value) in (int, float) else value


Name = Annotated[
    str, Field(min_length=1), BeforeValidator(_as_text, json_schema_input_type=str | float)
]
Amount = Annotated[float, Field(ge=0, le=1e9, allow_inf_nan=False, strict=True)]


class Entry(BaseModel):
    model_config = ConfigDict(extra="forbid")
