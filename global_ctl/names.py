"""Finding the switch that a name means."""

import unicodedata
from collections.abc import Iterable

from global_ctl.errors import InputError
from global_ctl.phrases import shown, suggestion


def _loosely(name: str) -> str:
    """What is left of a name that was typed with other case, spacing or punctuation."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")


def lookalikes(names: Iterable[str]) -> list[str]:
    """Each group of names that were perhaps meant to be one, as text."""
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(_loosely(name), []).append(name)
    return [" and ".join(map(shown, group)) for group in groups.values() if len(group) > 1]


class Switches(dict[str, str]):
    """From a name to the network's own spelling of it. An accent may be one character or two, as
    different systems type it. Raises `InputError` for a name that is no switch's."""

    def __init__(self, names: Iterable[str] = ()) -> None:
        self._by_form: dict[str, str] = {}
        for name in names:
            self.add(name)

    def add(self, name: str) -> str:
        """The first spelling of a name is the one that is kept."""
        self[name] = self._by_form.setdefault(unicodedata.normalize("NFC", name), name)
        return self[name]

    def knows(self, name: str) -> bool:
        return unicodedata.normalize("NFC", name) in self._by_form

    def __missing__(self, name: str) -> str:
        if known := self._by_form.get(unicodedata.normalize("NFC", name)):
            return known
        plain = name.isprintable() and name == name.strip()
        hint = suggestion(name, self._by_form.values())
        raise InputError(f"unknown switch {name if plain else shown(name)}{hint}")
