"""Parts of the messages that both strategies give."""

from collections.abc import Iterable

from global_ctl.errors import InputError

_NAMES_SHOWN = 6


def listed(names: Iterable[str]) -> str:
    every = list(names)
    more = len(every) - _NAMES_SHOWN
    return ", ".join(every[:_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")


def at_least_one(**settings: int) -> None:
    for name, value in settings.items():
        if value < 1:
            raise InputError(f"setting {name.replace('_', '-')}: must be at least 1")
