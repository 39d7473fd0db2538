"""An MkDocs hook that copies examples/ into the site, so that the pages' links to it work there."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

_ROOT = Path(__file__).parent.parent


def on_files(files: Files, config: Any) -> Files:
    for path in sorted(_ROOT.glob("examples/**/*")):
        if path.is_file() and "__pycache__" not in path.parts:
            name = path.relative_to(_ROOT).as_posix()
            files.append(File.generated(config, name, abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    return re.sub(r"\]\(\.\./((?:\.\./)*examples/)", r"](\1", markdown)
