"""From a file's bytes to text, however it was saved."""

import codecs
import logging
import re
from pathlib import Path

from ezsegway.formats.limits import MAX_FILE_BYTES
from global_ctl.errors import InputError
from global_ctl.phrases import shown, within

_log = logging.getLogger(__name__)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16's, with which it begins
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTAINERS = {
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Office document; save the sheet as CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it",
    b"%PDF-": "a PDF",
}
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
# Text in another code page, read as Windows-1252, has runs of accents, or signs within words.
_SIGN = "[£¥¹³¼½¾¿¯±¶÷ƒ†‡‰Ÿ]"
_NOT_WESTERN = re.compile(rf"\ufffd|[^\x00-\x7f]{{3}}|[a-z][À-Þ]|{_SIGN}[^\W\d]|[^\W\d]{_SIGN}")


def read_text(path: Path, encoding: str | None = None) -> str:
    """A file's text, with "\\n" for every line end. A byte-order mark overrules `encoding`."""
    with within(path):
        data = _read_bytes(path)
        for start, kind in _CONTAINERS.items():
            if data.startswith(start):
                raise InputError(f"not a text file: it is {kind}")
        text = _decode(data, encoding, path).lstrip("\ufeff").rstrip("\x1a\x00")
        if _CONTROL.search(text, 0, 4096):
            raise InputError("not a text file: it holds control characters")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _read_bytes(path: Path) -> bytes:
    try:
        # A pipe has no size, so the read is bounded too.
        if path.stat().st_size <= MAX_FILE_BYTES:
            with path.open("rb") as file:
                if len(data := file.read(MAX_FILE_BYTES + 1)) <= MAX_FILE_BYTES:
                    return data
    except IsADirectoryError:
        raise InputError("is a directory; name a file in it") from None
    except OSError as error:
        raise InputError(error.strerror) from None
    raise InputError(f"the file is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB")


def _decode(data: bytes, encoding: str | None, path: Path) -> str:
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(data) or _declared(data)
    try:
        return data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"unknown encoding {shown(encoding)}") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        fault = f"line {line}: byte 0x{data[error.start]:02X} is not {error.encoding.upper()}"
    if encoding:
        raise InputError(f"{fault}, the file's encoding")
    if b"\0" in data:
        raise InputError("not a text file")
    text = data.decode("cp1252", errors="replace")
    if _NOT_WESTERN.search(text) or not data.decode("utf-8", errors="ignore").isascii():
        raise InputError(
            f"{fault}, and the file's code page cannot be told; save it with the UTF-8 encoding"
            " (or, to `ezsegway import`, give --encoding)"
        )
    word = next(word for word in re.findall(r"[\w\x80-\uffff]+", text) if not word.isascii())
    _log.warning("%s: not UTF-8, so read as Windows-1252, which gives %s", path, shown(word))
    return text


def _unmarked_utf16(data: bytes) -> str | None:
    """Every format here is mostly ASCII, which in UTF-16 leaves every second byte 0."""
    even, odd = data[0:200:2], data[1:200:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else None


def _declared(data: bytes) -> str | None:
    """XML's declaration. One that reads as ASCII cannot be right about UTF-16."""
    found = _DECLARED.match(data)
    return found[1].decode() if found and not found[1].lower().startswith(b"utf") else None
