"""A compiled program, and its table entries as P4Runtime's messages."""

import json
from pathlib import Path
from typing import Any

from finsy.proto import p4i, p4r
from google.protobuf import text_format

from global_ctl.errors import InputError
from global_ctl.p4 import wire
from global_ctl.p4.entries import PORTS, TABLES, Entry, MatchKind


class Pipeline:
    def __init__(self, device_config: Path, p4info: Path) -> None:
        """Raises `InputError` unless the files are one program that includes ez.p4."""
        text, info = read_file(device_config), p4i.P4Info()
        try:
            text_format.Parse(read_file(p4info).decode("utf-8-sig"), info)
        except (UnicodeDecodeError, text_format.ParseError) as error:
            cause = str(error).partition("\n")[0][:200]
            raise InputError(f"{p4info}: not a P4Info in text format: {cause}") from None
        self._tables = {x.preamble.name: x for x in info.tables if x.preamble.name in TABLES}
        self._actions = {x.preamble.name: x for x in info.actions}
        if not self._is_ours():
            raise InputError(
                f"{p4info}: the program does not speak version {wire.VERSION} of ez-Segway's "
                "packets; compile it with this release's ez.p4"
            )
        try:
            program = json.loads(text)
            names = {table["name"] for x in program["pipelines"] for table in x["tables"]}
        except (ValueError, KeyError, TypeError, RecursionError):
            raise InputError(f"{device_config}: not a program compiled for BMv2") from None
        if not names >= {table.preamble.name for table in info.tables}:
            raise InputError(f"{device_config}: not the program that {p4info.name} describes")
        self.config = p4r.ForwardingPipelineConfig(p4info=info, p4_device_config=text)
        self.table_names = {table.preamble.id: name for name, table in self._tables.items()}

    def encode(self, entry: Entry) -> Any:
        table, info = TABLES[entry.table], self._tables[entry.table]
        message = p4r.TableEntry(table_id=info.preamble.id, priority=entry.priority)
        for field, (first, second) in zip(info.match_fields, entry.key, strict=True):
            kind = table.keys[field.name][0]
            if kind is MatchKind.EXACT:
                message.match.add(field_id=field.id).exact.value = _bytes(first)
            elif kind is MatchKind.RANGE:
                span = message.match.add(field_id=field.id).range
                span.low, span.high = _bytes(first), _bytes(second)
            elif second:
                ternary = message.match.add(field_id=field.id).ternary
                ternary.value, ternary.mask = _bytes(first), _bytes(second)
        action = self._actions[table.action]
        message.action.action.action_id = action.preamble.id
        for parameter, value in zip(action.params, entry.data, strict=True):
            message.action.action.params.add(param_id=parameter.id, value=_bytes(value))
        return message

    def decode(self, message: Any) -> Entry:
        name = self.table_names[message.table_id]
        key = {field.id: (0, 0) for field in self._tables[name].match_fields}
        for field in message.match:
            first = field.exact.value or field.ternary.value or field.range.low
            second = field.ternary.mask or field.range.high
            key[field.field_id] = int.from_bytes(first), int.from_bytes(second)
        parameters = sorted(message.action.action.params, key=lambda x: x.param_id)
        data = tuple(int.from_bytes(parameter.value) for parameter in parameters)
        return Entry(name, tuple(key.values()), message.priority, data)

    def _is_ours(self) -> bool:
        return (
            all(
                name in self._tables
                and table.action in self._actions
                and [x.name for x in self._tables[name].match_fields] == [*table.keys]
                and [x.name for x in self._actions[table.action].params] == [*table.parameters]
                for name, table in TABLES.items()
            )
            and f"@ez_version({wire.VERSION})" in self._tables[PORTS].preamble.annotations
        )


def read_file(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _bytes(value: int) -> bytes:
    return value.to_bytes(max(1, (value.bit_length() + 7) // 8))
