"""Where the table stands among a file's rows: below titles, above footnotes, between comments."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError
from .delimited import TextRows
from .number_format import is_missing, is_number

SURVEY = 500  # rows that decide the layout
_SUMMARY = re.compile(
    r"\s*((grand )?(totals?|sum|summe|mean|average)\b|(count|median|min|max)(imum)?\W*$|st(d|dev)\b)", re.IGNORECASE
)
_UNIT = re.compile(r"([\[(].*[\])])?")

Row = list[str]


class TableRegion(NamedTuple):
    names: list[str]
    numeric: list[int]  # the columns that hold mostly numbers
    body: list[tuple[int, Row]]  # the data, each row with its number in the file
    skipped: int


def same_name(a: str, b: str) -> bool:
    """Whether two column names differ by no more than letter case and separators."""
    return re.sub(r"[\s_-]+", "", a).casefold() == re.sub(r"[\s_-]+", "", b).casefold()


def locate_table(path: Path, cells: TextRows, wanted: Sequence[str]) -> TableRegion:
    """Find the header and the data. The `wanted` names pick the header if several rows of text could be it."""
    numbered = [(i, row) for i, row in enumerate(cells.rows, 1) if row and (row[0].strip() or "".join(row).strip())]
    top = [row for _, row in numbered[:SURVEY]]
    survey = [row for row in top if not _is_comment(row) and any(map(is_number, row))]
    width = max(Counter(map(len, survey)).items(), key=lambda item: item[::-1], default=(0, 0))[0]
    columns = enumerate(zip(*(row for row in survey if len(row) == width), strict=True))
    numeric = [i for i, each in columns if sum(map(is_number, each)) >= max(sum(map(_is_text, each)), 1)]
    if not numeric:
        raise InputError(f"{path} has no rows of numbers ({cells.origin}). Give a CSV, TSV, xlsx or NPY table.")
    start, headers = _headers(top, numeric, width)
    fitting = [row for row in headers if any(same_name(a, b) for a in row for b in wanted)]
    # Names come before units, which are as wide; and after a title, which is narrower unless all are one cell.
    named = [row for row in headers if not all(map(_UNIT.fullmatch, row))][:: -1 if width == 1 else 1]
    names = fitting[-1] if fitting else max(named, key=lambda row: sum(map(bool, row)), default=[])
    if not headers and top[0] == ["0"] and all("." in row[0] for row in top[1:]) and len(top) > 3:
        raise InputError(f"{path} is ambiguous: its first row, 0, may be a header. Put a name above the values.")
    if names and any("".join(row[len(names) :]).strip() for row in survey[-1:]) and len(names) < width:
        raise InputError(
            f"{path} has {len(names)} names in its header but {width} cells in its rows. Name every column; "
            "if the numbers have decimal commas, separate the columns with semicolons."
        )
    width = max(width, len(names))
    body = [item for item in numbered[start:] if not _is_comment(item[1])]
    while body and _is_footnote(body[-1][1], numeric):
        body.pop()
    if not body:
        raise InputError(f"{path} has no row with a number in each of its columns. Check how it is separated.")
    for i, row in body:
        if len(row) != width:
            if "".join(row[width:]).strip():
                raise InputError(f"{path}, row {i}, has {len(row)} cells, not {width}. Correct that row.")
            row += [""] * (width - len(row))
    if any(map(_SUMMARY.match, body[-1][1])) and not any(map(_SUMMARY.match, body[0][1])):
        raise InputError(f"{path}, row {body[-1][0]}, looks like a summary, not a measurement. Remove it.")
    skipped = numbered[-1][0] - body[0][0] + 1 - len(body)
    return TableRegion(names + [""] * (width - len(names)), numeric, body, skipped)


def _is_comment(row: Row) -> bool:
    return row[0].startswith("#") and not is_missing(row[0]) and not row[0][1:].isdigit()


def _is_text(cell: str) -> bool:
    return not is_missing(cell) and not is_number(cell)


def _is_footnote(row: Row, numeric: list[int]) -> bool:
    """A last row of words alone, such as a source, that cannot be a damaged measurement."""
    if len(row) == 1 and not is_missing(row[0]) and not re.search(r"\w", row[0]):
        return True  # A rule or a fence.
    if any(map(is_number, row)) or is_missing(row[0]) or not re.search(r"[^\W\d]{3}", row[0]):
        return False
    if numeric == [0]:
        return " " in row[0].strip()
    return len(row) <= max(numeric) or not "".join(row[1:]).strip()


def _is_numbered_header(rows: list[Row]) -> bool:
    """pandas heads unnamed columns 0, 1, ..., after an empty cell if it writes its index."""
    names = rows[0][not rows[0][0] :]
    if len(rows) < 2 or len(rows[0]) < 2 or names != [str(i) for i in range(len(names))]:
        return False
    if not rows[0][0]:
        return all(row[0] == str(i) for i, row in enumerate(rows[1:]))
    return all("." in "".join(cells) for cells in zip(*rows[1:4], strict=False))


def _heads_dates(row: Row, below: list[Row]) -> bool:
    """Whether a word stands above a column of dates, which makes a header of a row whose other names are numbers."""
    columns = zip(row, *below[:20], strict=False)
    return bool(below) and any(
        _is_text(top) and not re.search(r"\d", top) and all(re.match(r"\s*\d+[-/.:]\d+[-/.:]\d", cell) for cell in rest)
        for top, *rest in columns
    )


def _headers(rows: list[Row], numeric: list[int], width: int) -> tuple[int, list[Row]]:
    """The position at which the data start, and the rows above it that could name the columns."""
    if _is_numbered_header(rows):
        return 1, [[name and f"column {i + 1}" for i, name in enumerate(rows[0])]]
    headers: list[Row] = []
    start, in_data = 0, False
    for position, row in enumerate(rows):
        if is_comment := _is_comment(row):  # numpy.savetxt writes its header as one.
            row = row[1:] if row[0] == "#" and len(row) > width else [row[0].lstrip("# "), *row[1:]]
        cells = [row[i] if i < len(row) else "" for i in numeric]
        count, filled = sum(map(is_number, cells)), sum(bool(cell.strip()) for cell in row)
        # A title fills fewer cells than a header, which may leave an index unnamed.
        is_wide = 2 * filled >= len(numeric) and filled + (not row[0]) >= min(width, 2)
        if is_comment:
            if not count and not headers and len(row) == width:
                headers.append([cell.strip() for cell in row])
        elif count == len(numeric):
            if headers or not _heads_dates(row, rows[position + 1 :]):
                break
            headers.append([cell.strip() for cell in row])
        elif count:
            in_data |= len(row) >= width
        elif any(map(_is_text, cells)) and is_wide:
            headers.append([cell.strip() for cell in row])
            in_data = False
        else:  # Values that are missing, unless this is a title.
            in_data |= bool(headers) or not any(map(_is_text, row))
        if not in_data:
            start = position + 1
    return start, headers
