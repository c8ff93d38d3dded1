"""The rows of delimited text, such as CSV."""

import csv
import io
import re
from collections import Counter
from pathlib import Path

from ...errors import InputError
from ..files.encoding import decode_text
from ..files.filesystem import parsing
from .table import TableSettings, TextRows

DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_SPLIT_NUMBER = re.compile(r"\s*[+\-\u2212]?(\d+|\d{1,3}([. ]\d{3})+)(,\d+([eE][+-]?\d+)?)?\s*")


def read_delimited(path: Path, data: bytes, settings: TableSettings, named: bool) -> TextRows:
    """The rows of the file. `named` tells that the user asked for a column by name."""
    text, encoding = decode_text(path, data, settings.encoding)
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    hint = re.match(r'"?sep=(.)"?\n', text)
    text = text[hint.end() - 1 :] if hint else text
    if settings.header_row is not None or settings.last_row:
        text = "\n".join(line if settings.keeps(i) else "" for i, line in enumerate(text.split("\n"), 1))
    body = text.split("\n", max(settings.first_row - 2, 0))[-1] if settings.first_row else text
    delimiter = hint[1] if hint else _delimiter(path, body, settings.decimal, named)
    with parsing(path, "table"):
        rows = _split(text, delimiter)
    layout = f"separated by {DELIMITERS.get(delimiter, delimiter)}" if delimiter else "one column"
    return TextRows(rows, delimiter, f"{encoding}, {layout}")


def _split(text: str, delimiter: str | None, strict: bool = True) -> list[list[str]]:
    if delimiter == " ":
        text = "\n".join(line.strip() for line in text.replace("\t", " ").split("\n"))
    # Strict, or a stray quote would swallow the rows after it.
    strict = strict and not re.search(r'" ', text)
    return list(csv.reader(io.StringIO(text), delimiter=delimiter or "\x1f", skipinitialspace=True, strict=strict))


def _delimiter(path: Path, text: str, decimal: str | None, named: bool) -> str | None:
    """The first delimiter that splits most lines of numbers; None for a single column."""
    lines = [
        line for line in text.lstrip("\n")[:200_000].split("\n")[:400] if line.strip() and not line.startswith("#")
    ]
    numeric = [line for line in lines if re.search(r"\d", line)]
    # Lines of a preamble begin with a word, and may outnumber the data.
    numeric = [line for line in numeric if not re.match(r'"?[^\W\d]', line)] or numeric
    for delimiter in DELIMITERS:
        rows = _split("\n".join(numeric), delimiter, strict=False)
        widths = Counter(len(row) > 1 for row in rows)
        if delimiter == "," and widths[True] and _is_one_column(path, lines, decimal, named):
            return None
        if widths[True] >= max(widths[False], 1):
            return delimiter
    return None


def _is_one_column(path: Path, lines: list[str], decimal: str | None, named: bool) -> bool:
    """Whether lines such as 1,5 are one number each. With no header that settles it, the user must say."""
    head = next((i for i, line in enumerate(lines) if _SPLIT_NUMBER.fullmatch(line)), len(lines))
    body = [line for line in lines[head:] if re.search(r"\d", line)]
    if not body or not all(map(_SPLIT_NUMBER.fullmatch, body)) or (head and "," in lines[head - 1]):
        return False
    if decimal is None and not (head and named):
        example = next((line for line in body if "," in line), body[0])
        raise InputError(
            f"{path} is ambiguous: {example.strip()!r} could be one number or two. Give decimal as ',' for "
            "one, or '.' for two: --decimal, or in a problem file {file = ..., decimal = ...}."
        )
    return decimal != "."
