"""From a file's bytes to its text: byte-order marks, UTF-16 and legacy code pages."""

import codecs
import re
from contextlib import suppress
from pathlib import Path

from .filesystem import parsing

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_NUMERALS = re.compile(r"[0-9.,;+\-\t\n]+")


def decode_text(path: Path, data: bytes, encoding: str | None = None) -> tuple[str, str]:
    """The file's text, and its encoding: the one given, that of its byte-order mark, or a guess."""
    encoding = encoding or next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    # A logger that loses power leaves NULs at the end, or before its next line.
    padded, data = data + bytes(4), data.rstrip(b"\0")
    top = re.sub(rb"\0{4,}", b"", data[:4000])[:200]
    if encoding is None and 5 * top.count(0) > len(top):
        encoding = "utf-16-le" if top[1::2].count(0) > top[::2].count(0) else "utf-16-be"
    if encoding is None:
        try:
            data.decode()
            encoding = "utf-8"
        except UnicodeDecodeError:
            encoding = _code_page(data)
    with parsing(path, f"text file in {encoding}"):
        text = padded[: len(data) + -len(data) % 4].decode(encoding).lstrip("\ufeff").rstrip("\x1a\0")
    return (re.sub(r"(?m)^\0+", "", text) if "\0" in text else text), encoding


def is_text(data: bytes) -> bool:
    """Whether the bytes could be text in any of these encodings."""
    if data.startswith(tuple(mark for mark, _ in _BYTE_ORDER_MARKS)):
        return True
    top = data[:4000].replace(b"\0", b"")
    return 50 * len(re.findall(rb"[\x01-\x08\x0e-\x19\x1c-\x1e]", top)) <= len(top) + 50


def _code_page(data: bytes) -> str:
    """Guess a legacy code page. A wrong guess affects only names, since none that changes a number is accepted."""
    from charset_normalizer import from_bytes

    # A few accented letters among ASCII ones are too little for the detector, and mean Western Europe.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", data):
        return "cp1252"
    foreign = b"\n".join(line for line in data.splitlines() if not line.isascii())
    numerals = _NUMERALS.findall(data.decode("latin-1"))
    for guess in from_bytes(foreign):
        with suppress(UnicodeDecodeError):
            if not guess.encoding.startswith("utf") and _NUMERALS.findall(data.decode(guess.encoding)) == numerals:
                return guess.encoding
    return "latin-1"
