"""From a JSON or YAML file to JSON's types."""

import re
from pathlib import Path
from typing import Any

from ezsegway.formats.documents.json_syntax import parse_json
from ezsegway.formats.documents.text import read_text
from global_ctl.errors import InputError
from global_ctl.phrases import within

__all__ = ["YAML_SUFFIXES", "parse_document", "read_document", "read_text"]

YAML_SUFFIXES = (".yaml", ".yml")


def read_document(path: Path) -> Any:
    text = read_text(path)
    with within(path):
        return parse_document(text, path.suffix)


def parse_document(text: str, suffix: str = "") -> Any:
    """The suffix tells YAML from JSON; failing that, the first character does."""
    if not text or text.isspace():
        raise InputError("the file is empty")
    suffix = suffix.lower()
    if suffix in YAML_SUFFIXES or (suffix != ".json" and not re.match(r"\s*[{\[]", text)):
        from ezsegway.formats.documents.yaml_syntax import parse_yaml

        return parse_yaml(text)
    return parse_json(text)
