"""YAML, built from the parser's events so that a name is never taken for something else.

PyYAML's own loader reads `no` as false, `010` as 8 and `1.10` as 1.1, keeps the last of two equal
keys, and lets a few aliases stand for billions of values.
"""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import yaml

from ezsegway.formats.fields import Numeral
from ezsegway.formats.limits import MAX_ALIAS_GROWTH, MAX_DEPTH
from global_ctl.errors import InputError
from global_ctl.phrases import shown

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_STANDARD = "tag:yaml.org,2002:"
_TAGS = {None, "!", *(_STANDARD + x for x in ("str", "int", "float", "bool", "null", "seq", "map"))}
_WORDS = {
    spelling: value
    for word, value in {"": None, "~": None, "null": None, "true": True, "false": False}.items()
    for spelling in (word, word.title(), word.upper())
}
_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,17}")
# A leading zero is octal in one version of YAML and decimal in the next, so it stays text.
_DECIMAL = re.compile(r"[-+]?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_MERGE = "<<"
_SLIPS = (
    (re.compile(r"^ *\t", re.MULTILINE), "indent with spaces, not tabs"),
    (
        re.compile("\xa0"),
        "a no-break space here or on the line above, where YAML needs a plain one",
    ),
)


@dataclass(slots=True)
class _Open:
    """A list or mapping that has begun. A mapping's `key` is None between entries."""

    value: Any
    anchor: str | None = None
    size_before: int = 0
    key: str | None = None


def parse_yaml(text: str) -> Any:
    builder = _Builder()
    try:
        for event in yaml.parse(text, _LOADER):
            builder.take(event)
    except InputError as error:
        line = event.start_mark.line if event.start_mark else 0
        raise InputError(f"line {line + 1}: {error}") from None
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        line, column = (mark.line, mark.column) if mark else (0, 0)
        nearby = "\n".join(text.split("\n", line + 1)[max(0, line - 1) : line + 1])
        cause = next((cause for slip, cause in _SLIPS if slip.search(nearby)), error.problem)
        raise InputError(f"line {line + 1}, column {column + 1}: not valid YAML: {cause}") from None
    except yaml.YAMLError as error:
        raise InputError(f"not valid YAML: {str(error).splitlines()[0]}") from None
    documents = [document for document in builder.documents if document is not None]
    if len(documents) != 1:
        raise InputError("holds several YAML documents" if documents else "the file is empty")
    return documents[0]


class _Builder:
    def __init__(self) -> None:
        self.documents: list[Any] = []
        self._open = [_Open(self.documents)]
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._written = 0
        self._size = 0
        """The values so far, with each alias counted as all that it stands for."""

    def take(self, event: Any) -> None:
        if isinstance(event, yaml.CollectionEndEvent):
            done = self._open.pop()
            self._add(_merged(done.value), done.anchor, self._size - done.size_before)
        elif isinstance(event, yaml.AliasEvent):
            self._add(self._aliased(event.anchor))
        elif isinstance(event, yaml.NodeEvent):
            self._begin(event)

    def _begin(self, event: Any) -> None:
        self._written += 1
        self._size += 1
        if event.tag not in _TAGS:
            raise InputError(f"the tag {event.tag.replace(_STANDARD, '!!')} is not allowed")
        if isinstance(event, yaml.ScalarEvent):
            holder = self._open[-1]
            is_key = holder.key is None and type(holder.value) is dict
            as_text = is_key or event.style or event.tag == _STANDARD + "str"
            self._add(event.value if as_text else _plain(event.value), event.anchor)
        elif len(self._open) > MAX_DEPTH:
            raise InputError(f"nested deeper than the limit of {MAX_DEPTH} levels")
        else:
            empty: Any = {} if isinstance(event, yaml.MappingStartEvent) else []
            self._open.append(_Open(empty, event.anchor, self._size - 1))

    def _aliased(self, anchor: str | None) -> Any:
        if anchor is None or anchor not in self._anchors:
            raise InputError(f"the alias *{anchor} has no finished &{anchor} before it")
        value, size = self._anchors[anchor]
        self._written += 1
        self._size += size
        if self._size > MAX_ALIAS_GROWTH * self._written:
            raise InputError(f"aliases make the file more than {MAX_ALIAS_GROWTH} times larger")
        return value

    def _add(self, value: Any, anchor: str | None = None, size: int = 1) -> None:
        if anchor:
            self._anchors[anchor] = value, size
        holder = self._open[-1]
        if type(holder.value) is list:
            holder.value.append(value)
        elif holder.key is not None:
            holder.value[holder.key], holder.key = value, None
        elif not isinstance(value, str):
            raise InputError(f"a key must be text, not {shown(value)}")
        elif value in holder.value:
            raise InputError(f"the key {shown(value)} is given twice")
        else:
            holder.key = value


@lru_cache(maxsize=4096)
def _plain(text: str) -> Any:
    if _WHOLE.fullmatch(text):
        return int(text)
    if _DECIMAL.fullmatch(text):
        return Numeral(text)
    return _WORDS.get(text, text)


def _merged(value: Any) -> Any:
    if type(value) is dict and _MERGE in value:
        bases = value.pop(_MERGE)
        for base in bases if isinstance(bases, list) else [bases]:
            if not isinstance(base, dict):
                raise InputError(f"{_MERGE} merges mappings, not {shown(base)}")
            value = base | value
    return value
