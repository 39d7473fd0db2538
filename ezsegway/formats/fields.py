"""The value types that the parts of a scenario file share."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from ezsegway.formats.limits import MAX_AMOUNT
from global_ctl.phrases import shown


class Numeral(float):
    """A number that remembers how it was written: as names, 1.10 and 1.1 differ."""

    __slots__ = ("text",)

    def __init__(self, text: str) -> None:
        self.text = text


def as_text(value: Any) -> Any:
    """A number's text. Anything else is left as it is."""
    if type(value) is Numeral:
        return value.text
    return str(value) if type(value) in (int, float) else value


def object_or_text(value: Any) -> Any:
    if isinstance(value, str) or (isinstance(value, dict) and all(type(x) is str for x in value)):
        return value
    raise ValueError(
        f'must be an object of fields or text like "udp,tp_dst=53", not {shown(value)}'
    )


MatchEntry = Annotated[dict[str, Any] | str, BeforeValidator(object_or_text)]
Name = Annotated[
    str, Field(min_length=1), BeforeValidator(as_text, json_schema_input_type=str | float)
]
Amount = Annotated[float, Field(ge=0, le=MAX_AMOUNT, allow_inf_nan=False, strict=True)]


class Entry(BaseModel):
    model_config = ConfigDict(extra="forbid")
