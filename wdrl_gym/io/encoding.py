"""From a file's bytes to its text: byte-order marks, UTF-16 and legacy code pages."""

import codecs
import re
from pathlib import Path

from .filesystem import parsing, read_file

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def decoded(path: Path, encoding: str | None = None) -> tuple[str, str]:
    """The file's text, and the encoding that was given, marked or detected."""
    data = read_file(path)
    encoding = encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and 5 * data[:200].count(0) > len(data[:200]):
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    if encoding is None:
        try:
            data.decode()
            encoding = "utf-8"
        except UnicodeDecodeError:
            encoding = _code_page(data)
    with parsing(path, f"text file in {encoding}"):
        return data.decode(encoding).lstrip("\ufeff").rstrip("\x1a\0"), encoding


def _code_page(data: bytes) -> str:
    """A guess that affects names alone: digits are the same in all code pages."""
    from charset_normalizer import from_bytes

    # A few accented letters among ASCII ones are too little for the detector, and mean Western Europe.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", data):
        return "cp1252"
    best = from_bytes(b"\n".join(line for line in data.splitlines() if not line.isascii())).best()
    return best.encoding if best and not best.encoding.startswith("utf") else "latin-1"
