"""Joining HTML, CSS, scripts and data into one file that needs nothing else."""

import html
import json
import os
from base64 import b64encode
from collections.abc import Iterable, Sequence
from hashlib import sha256
from importlib.resources import files
from os import PathLike
from pathlib import Path
from string import Template
from typing import Any

from ezsegway.report import assets
from global_ctl.errors import InputError


def data_block(data: Any) -> str:
    """With no "<" left in it, no name can end the block or start a comment."""
    text = json.dumps(data, separators=(",", ":"), default=str).replace("<", "\\u003c")
    return f'<script type="application/json">{text}</script>'


def write_page(
    path: str | PathLike[str], title: str, body: str, scripts: Sequence[str], blocks: Iterable[str]
) -> None:
    """`body` and `scripts` name assets. The page's policy lets no other script run, and nothing
    be fetched."""
    sources = [_asset(f"scripts/{name}") for name in ("common.js", *scripts)]
    script = "\n".join(['"use strict";', *sources])
    text = Template(_asset("page.html")).substitute(
        title=html.escape(title),
        digest=b64encode(sha256(script.encode()).digest()).decode(),
        style=_asset("page.css"),
        body=_asset(body),
        data="\n".join(blocks),
        script=script,
    )
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text, encoding="utf-8", errors="replace", newline="\n")


def check_destination(path: Path) -> None:
    """Raise `InputError` now, and not after a long run, if the page cannot go there."""
    nearest = next(place for place in (path, *path.absolute().parents) if place.exists())
    if path.is_dir():
        raise InputError(f"{path}: is a directory; name a file, such as {path / 'report.html'}")
    if nearest != path and not nearest.is_dir():
        raise InputError(f"{path}: {nearest} is not a directory")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"{path}: permission denied")
    # Left without its file name, --report would take a scenario's.
    if path.is_file() and path.suffix.lower() not in (".html", ".htm") and path.stat().st_size:
        raise InputError(f"{path}: exists and is no HTML file, so the report will not replace it")


def _asset(name: str) -> str:
    return (files(assets) / name).read_text(encoding="utf-8")
