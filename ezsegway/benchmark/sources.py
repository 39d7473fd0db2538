"""Telling scenario files, and folders of them, from a network to generate updates on."""

from pathlib import Path

from ezsegway.formats.documents import YAML_SUFFIXES, read_document
from global_ctl.errors import InputError

_SUFFIXES = (".json", *YAML_SUFFIXES)


def scenario_files(source: Path) -> list[Path]:
    """The scenario files that `source` stands for, in order; none if it is a network.

    A folder stands for the files in it, or if it has none, for those in the folders below.
    """
    if source.is_dir():
        if any(source.glob("*.intra")):
            return []
        for paths in (source.glob("*"), source.rglob("*")):
            if found := sorted(filter(_is_document, paths)):
                return found
        raise InputError(f"{source}: the folder has no " + ", ".join(_SUFFIXES) + " files")
    if source.suffix.lower() in _SUFFIXES:
        document = read_document(source)
        if isinstance(document, dict) and "flows" in document:
            return [source]
    return []


def _is_document(path: Path) -> bool:
    return path.suffix.lower() in _SUFFIXES and not path.name.startswith(".") and not path.is_dir()
