"""The pieces of an error message: where the fault is, what stood there, and what was meant."""

import json
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any

from global_ctl.errors import InputError

_LONGEST_SHOWN = 60


@contextmanager
def within(place: object) -> Iterator[None]:
    """Put `place` before the text of an `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def shown(value: Any) -> str:
    """A value as its file would have it, on part of one line."""
    if isinstance(value, dict):
        return "an object"
    if isinstance(value, list | tuple):
        return "a list"
    text = getattr(value, "text", None) or json.dumps(value, ensure_ascii=False, default=str)
    return text if len(text) <= _LONGEST_SHOWN else text[:_LONGEST_SHOWN] + "..."


def listed(names: Iterable[object], most: int = 5, separator: str = ", ") -> str:
    every = [str(name) for name in names]
    more = f" and {len(every) - most} more" if len(every) > most else ""
    return separator.join(every[:most]) + more


def counted(number: int, noun: str) -> str:
    plural = noun + ("es" if noun.endswith("ch") else "s")
    return f"{number:,} {noun if number == 1 else plural}"


def closest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    by_folded = {name.casefold(): name for name in known}
    folded = unicodedata.normalize("NFKC", word[:_LONGEST_SHOWN]).strip().casefold()
    close = get_close_matches(folded, by_folded, n=1, cutoff=cutoff)
    return by_folded[close[0]] if close else None


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word; empty if nothing known is like it."""
    close = closest(word, known)
    return f"; did you mean {shown(close)}?" if close else ""
