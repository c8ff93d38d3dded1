"""From a file's bytes to rows of text cells: encodings, delimiters and workbooks."""

import codecs
import csv
import io
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError, unknown
from ..storage import parsing, read_file
from .numerals import is_number

WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SPLIT_NUMBER = re.compile(r"\s*[+\-\u2212]?(\d+|\d{1,3}([. ]\d{3})+)(,\d+([eE][+-]?\d+)?)?\s*")


@dataclass(frozen=True)
class Cells:
    """Row i is the file's row i + 1. `origin` says how the file was understood."""

    rows: list[list[str]]
    delimiter: str | None
    origin: str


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


def read_cells(path: Path, decimal: str | None, encoding: str | None, sheet: str | None, named: bool) -> Cells:
    """The rows of a workbook or of delimited text. `named` tells that the user asked for a column by name."""
    if path.suffix.lower() in WORKBOOKS:
        return _workbook(path, sheet)
    text, encoding = decoded(path, encoding)
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if hint := re.match(r'"?sep=(.)"?\n', text):
        delimiter, text = hint[1], text[hint.end() - 1 :]
    else:
        delimiter = _delimiter(path, text, decimal, named)
    with parsing(path, "table"):
        rows = _split(text, delimiter)
    layout = f"separated by {DELIMITERS.get(delimiter, delimiter)}" if delimiter else "one column"
    return Cells(rows, delimiter, f"{encoding}, {layout}")


def _split(text: str, delimiter: str | None, strict: bool = True) -> list[list[str]]:
    if delimiter == " ":
        text = "\n".join(line.strip() for line in text.replace("\t", " ").split("\n"))
    # Strict, or a stray quote would swallow the rows after it.
    strict = strict and not re.search(r'" ', text)
    return list(csv.reader(io.StringIO(text), delimiter=delimiter or "\x1f", skipinitialspace=True, strict=strict))


def _delimiter(path: Path, text: str, decimal: str | None, named: bool) -> str | None:
    """The first delimiter that splits most lines of numbers; None for a single column."""
    lines = [line for line in text[:200_000].split("\n")[:400] if line.strip() and not line.startswith("#")]
    numeric = [line for line in lines if re.search(r"\d", line)]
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


def _workbook(path: Path, sheet: str | None) -> Cells:
    from python_calamine import CalamineWorkbook

    with parsing(path, "workbook"):
        book = CalamineWorkbook.from_filelike(io.BytesIO(read_file(path)))
        if sheet is not None and sheet not in book.sheet_names:
            raise unknown("sheet", sheet, book.sheet_names)
        sheets = {
            name: [
                [str(cell).removesuffix(".0") for cell in row]
                for row in book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            ]
            for name in ([sheet] if sheet else book.sheet_names)
        }
    filled = [name for name, rows in sheets.items() if any(is_number(cell) for row in rows for cell in row)]
    if len(filled) > 1:
        raise InputError(f"{path} has several sheets: {', '.join(filled)}. Give sheet to choose one.")
    chosen = (filled or list(sheets))[0]
    return Cells(sheets[chosen], None, f"sheet {chosen!r}")
