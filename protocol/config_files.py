"""Checking a daemon's configuration against its type annotations, and rewriting its file."""

import json
import os
import re
import stat
from contextlib import suppress
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Annotated, Any, Self, TypeVar

import msgspec

T = TypeVar("T")

Port = Annotated[int, msgspec.Meta(ge=0, le=65535)]

_NOUNS = {
    "str": "text",
    "int": "a whole number",
    "float": "a number",
    "bool": "true or false",
    "array": "a list",
    "object": "an object",
}
_PHRASES = {
    r"Object missing required field `(.*)`": r"\1 is missing",
    r"Object contains unknown field `(.*)`": r"unknown key '\1'",
    r", got `.*`": "",
    r"^Expected": "expected",
    r" \| null": "",
}


class ConfigError(Exception):
    """The file cannot be used. The text names the file, the place and the cause."""


class Section(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """An object in a configuration file."""

    def changed(self, **values: Any) -> Self:
        return msgspec.structs.replace(self, **values)


def check(kind: type[T], content: Any) -> T:
    """Raises `ConfigError`, which names the place and the cause."""
    try:
        return msgspec.convert(content, kind)
    except msgspec.ValidationError as error:
        cause, _, path = str(error).partition(" - at ")
    for pattern, phrase in _PHRASES.items():
        cause = re.sub(pattern, phrase, cause)
    cause = re.sub(r"`(\w+)`", lambda found: _NOUNS.get(found[1], found[1]), cause)
    place, value = _locate(kind, content, re.findall(r"\w+|\.\.\.", path.rpartition("$")[2]))
    if cause.startswith("expected") and not isinstance(value, dict | list):
        cause += f", not {json.dumps(value)}"
    raise ConfigError(": ".join([*place, cause]))


def replace_file(path: Path, text: str) -> None:
    """All at once, and with the old file's mode and owner."""
    path = path.resolve()
    old = path.stat()
    with NamedTemporaryFile("w", dir=path.parent, prefix=".", delete=False) as draft:
        try:
            draft.write(text)
            draft.flush()
            os.fchmod(draft.fileno(), stat.S_IMODE(old.st_mode))
            with suppress(PermissionError):
                os.fchown(draft.fileno(), old.st_uid, old.st_gid)
            os.fsync(draft.fileno())
            os.replace(draft.name, path)
        except OSError:
            os.unlink(draft.name)
            raise


def _locate(kind: type, content: Any, steps: list[str]) -> tuple[list[str], Any]:
    """The keys that lead to the first fault, and what stands there. msgspec does not say which of
    a mapping's keys it is, so they are put back one by one until the check fails again."""
    place, value = [], content
    for step in steps:
        if step == "...":
            entries, first_error = dict(value), _error(kind, content)
            value.clear()
            for step in entries:
                value[step] = entries[step]
                if _error(kind, content) == first_error:
                    break
            value.update(entries)
        place.append(step)
        value = value[step] if isinstance(value, dict) else value[int(step)]
    return place, value


def _error(kind: type, content: Any) -> str | None:
    try:
        msgspec.convert(content, kind)
    except msgspec.ValidationError as error:
        return str(error)
    return None
