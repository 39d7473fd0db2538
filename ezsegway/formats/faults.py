"""Saying what is wrong with a scenario's shape, in the words of the file."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pydantic import ValidationError

from ezsegway.formats.fields import as_text
from ezsegway.formats.schema import scenario_schema
from global_ctl.phrases import closest, shown, suggestion

_CAUSES = {
    "string_type": "must be text, not {value}",
    "string_too_short": "must not be empty",
    "string_unicode": "is not valid Unicode",
    "float_type": "must be a number, not {value}",
    "float_parsing": "must be a number, not {value}",
    "int_type": "must be a whole number, not {value}",
    "int_parsing": "must be a whole number, not {value}",
    "int_from_float": "must be a whole number, not {value}",
    "finite_number": "must be a finite number, not {value}",
    "greater_than": "must be above {gt:,.0f}, not {value}",
    "greater_than_equal": "must be at least {ge:,.0f}, not {value}",
    "less_than_equal": "must be at most {le:,.0f}, not {value}",
    "list_type": "must be a list, not {value}",
    "tuple_type": "must be a list, not {value}",
    "dict_type": "must be an object with keys, not {value}",
    "model_type": "must be an object with keys, not {value}",
    "too_short": "must list at least {min_length}",
    "too_long": "lists more than the limit of {max_length:,}",
    "value_error": "{error}",
}
_NUMERIC = re.compile(r"\s*[-+]?[\d.,_ ]*\d")


def explain(error: ValidationError, data: Any) -> str:
    """The first fault. A misspelt key goes before the missing one that it was meant to be."""
    faults = error.errors(include_url=False)
    fault = next((x for x in faults if x["type"] == "extra_forbidden"), faults[0])
    where, kind = fault["loc"], fault["type"]
    if kind == "extra_forbidden":
        known, key = _keys_at(where[:-1]), str(where[-1])
        hint = suggestion(key, known) or _prefixed(key, known)
        where, cause = where[:-1], f"unknown key {shown(key)}{hint}"
    elif kind == "missing":
        lack = f"the key {shown(where[-1])}" if isinstance(where[-1], str) else "a value"
        where, cause = where[:-1], f"{lack} is missing"
    else:
        cause = _cause(fault)
    return ": ".join([*_place(where, data), cause])


def _cause(fault: Mapping[str, Any]) -> str:
    kind, value = fault["type"], fault["input"]
    if kind == "float_type" and type(value) is int:
        return f"{shown(value)} is too large"
    if kind not in _CAUSES:
        return str(fault["msg"]).replace("Input should", "must")
    cause = _CAUSES[kind].format(value=shown(value), **fault.get("ctx", {}))
    if kind == "string_type" and (value is None or isinstance(value, bool)):
        return f"{cause}; put quotes around it if it is a name"
    if kind == "float_type" and isinstance(value, str) and _NUMERIC.match(value):
        return f"{cause}; write it as 1250.5, with no quotes, unit, comma or leading zero"
    if kind == "list_type" and value in (None, ""):
        return f"{cause}; write [] for an empty one"
    return cause


def _place(where: Sequence[int | str], data: Any) -> list[str]:
    """Flows go by their ids and links by their ends. Steps that the file lacks are pydantic's."""
    place: list[str] = []
    for step in where:
        if isinstance(data, dict) and step in data:
            data = data[step]
            place.append(str(step))
        elif isinstance(data, list | tuple) and isinstance(step, int) and step < len(data):
            data = data[step]
            key = place.pop()
            names = {k: as_text(v) for k, v in data.items()} if isinstance(data, dict) else {}
            names = {k: v for k, v in names.items() if isinstance(v, str) and v}
            if key == "flows" and "id" in names:
                place.append(f"flow {names['id']}")
            elif key == "links" and "a" in names and "b" in names:
                place.append(f"link {names['a']}-{names['b']}")
            else:
                place.append(f"{key}, item {step + 1}")
    return place


def _prefixed(key: str, known: Sequence[str]) -> str:
    """`bandwidth` is like no key, but `dealy` is like the start of `delay_ms`."""
    stems = {name.partition("_")[0]: name for name in known}
    if close := closest(key, stems):
        return f"; did you mean {shown(stems[close])}?"
    return "; the keys here are " + ", ".join(name for name in known if name != "$schema")


def _keys_at(where: Sequence[int | str]) -> list[str]:
    schema = scenario_schema()

    def forms(node: Any) -> Iterator[Mapping[str, Any]]:
        if isinstance(node, dict):
            yield node
            if "$ref" in node:
                yield from forms(schema["$defs"][node["$ref"].rpartition("/")[2]])
            for choice in node.get("anyOf", ()):
                yield from forms(choice)

    nodes = list(forms(schema))
    for step in where:
        inner = [
            node.get("items")
            if isinstance(step, int)
            else node.get("properties", {}).get(step, node.get("additionalProperties"))
            for node in nodes
        ]
        nodes = [form for node in inner for form in forms(node)] or nodes
    return list(dict.fromkeys(key for node in nodes for key in node.get("properties", ())))
