"""What a planner may do."""

import dataclasses
import math
import typing
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, TypeVar

from global_ctl.errors import InputError

T = TypeVar("T")

_BOOLEANS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


@dataclass(frozen=True)
class Options:
    """What a planner may do, and the limits of the switches that it plans for."""

    split: bool = True
    """Whether a flow may be divided between its old and new paths on the way."""
    weight_steps: int = 4096
    """Splits are multiples of one part in this many."""
    max_tag: int = 4094
    """The highest tag that the switches can carry; 0 if they have no tags."""
    table_size: Mapping[str, int] = field(default_factory=dict)
    """The most rules that a switch can hold, for the switches that have a limit."""
    time_limit_s: float = 30.0
    """For the strategies that run a solver against the clock."""
    settings: Mapping[str, str] = field(default_factory=dict)
    """A strategy's own settings, as given by `--set name=value`."""
    in_loop: bool = True
    """Whether a tangle may move as INLOOP segments. They trust that a change which a switch has
    confirmed is in force. Without them, every tangle takes a tag."""

    def __post_init__(self) -> None:
        if not self.time_limit_s > 0:
            raise InputError(f"the time limit must be above 0, not {self.time_limit_s}")
        if self.weight_steps < 1:
            raise InputError(f"weight_steps must be at least 1, not {self.weight_steps}")

    def read(self, settings: type[T]) -> T:
        """Fill a strategy's `Settings` dataclass from the values that it has fields for."""
        hints = typing.get_type_hints(settings)
        given = {name.replace("-", "_"): text for name, text in self.settings.items()}
        return settings(**{k: _parse(k, v, hints[k]) for k, v in given.items() if k in hints})


def setting_names(settings: Any) -> list[str]:
    return [field.name.replace("_", "-") for field in dataclasses.fields(settings)]


def _parse(name: str, text: str, hint: Any) -> Any:
    kind = next(iter(typing.get_args(hint)), hint)
    try:
        value = _BOOLEANS[text.lower()] if kind is bool else kind(text)
        if kind in (int, float) and not 0 <= value < math.inf:
            raise ValueError(text)
    except (KeyError, ValueError):
        if issubclass(kind, Enum):
            wanted = "one of " + ", ".join(str(member.value) for member in kind)
        else:
            wanted = {bool: "true or false", int: "a whole number from 0"}.get(
                kind, "a number from 0"
            )
        raise InputError(f"setting {name.replace('_', '-')}: {text!r} is not {wanted}") from None
    return value
