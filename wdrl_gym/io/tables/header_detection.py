"""Finding the header and the data in rows of text, among titles, comments and footnotes."""

import re
from bisect import bisect_left
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...problem import same_name
from .cells import is_number
from .row_kinds import Layout, Row, is_comment, is_footnote, is_summary, is_units
from .table import SURVEY, Table, TableSettings, TextRows

# EnergyPlus weather files name no column.
_EPW = (
    "year,month,day,hour,minute,flags,dry bulb,dew point,relative humidity,pressure,extraterrestrial horizontal,"
    "extraterrestrial normal,infrared,global horizontal,direct normal,diffuse horizontal,global illuminance,"
    "direct illuminance,diffuse illuminance,zenith luminance,wind direction,wind speed,total sky cover,opaque sky cover"
)

Numbered = list[tuple[int, Row]]  # each row with its number in the file


def table_from_rows(
    path: Path, cells: TextRows, wanted: Sequence[str], sentinels: Sequence[str], settings: TableSettings
) -> Table:
    """Find the header and the data. The `wanted` names pick the header if several rows of text could be it."""
    is_placed = settings.header_row or settings.first_row or settings.last_row
    if not is_placed and (series := _wrapped_series(path, cells, settings.decimal)):
        return series
    numbered = [(i, row) for i, row in enumerate(cells.rows, 1) if row and (row[0].strip() or "".join(row).strip())]
    if settings.header_row is not None or settings.last_row:
        numbered = [(i, row) for i, row in numbered if settings.keeps(i)]
    above = bisect_left(numbered, settings.first_row or (settings.header_row or 0) + 1, key=lambda item: item[0])
    top = [row for _, row in numbered[: above + SURVEY]]
    layout = Layout.of(top[above:], sentinels)
    if not layout.numeric:
        raise InputError(f"{path} has no rows of numbers ({cells.origin}). Give a table of measurements.")
    if settings.header_row is None:
        names, start = _detect_header(path, top, layout, wanted, above if settings.first_row else None)
    elif settings.header_row == 0:
        names, start = [], above
    elif numbered[0][0] == settings.header_row:
        names = layout.names_in(top[0])
        start = above if settings.first_row else _below_header(top, 0, layout)
    else:
        raise InputError(f"{path}, row {settings.header_row}, is empty, so it is no header. Rows count from 1.")
    if names and len(names) < layout.width and "".join(top[-1][len(names) :]).strip():
        raise InputError(
            f"{path} has {len(names)} names in its header but {layout.width} cells in its rows. Name every column, or "
            "give header_row; if the numbers have decimal commas, separate the columns with semicolons."
        )
    is_start_guessed = not (names or settings.first_row)
    width = max(layout.width, len(names))
    body = _body(path, numbered[start:], layout, width, is_cut=settings.last_row is not None)
    names = names + [""] * (width - len(names))
    columns = [[row[column] for _, row in body] for column in range(width)]
    row_numbers = np.array([i for i, _ in body])
    notes = [cells.origin, f"data in rows {row_numbers[0]:,} to {row_numbers[-1]:,}"]
    if skipped := numbered[-1][0] - row_numbers[0] + 1 - len(body):
        notes.append(f"skipped {skipped:,} empty or comment row(s)")
    left_out = [i for i, row in numbered[:start] if is_start_guessed and all(map(is_number, row))]
    doubts = [f"Row {i} holds numbers, but does not fit the rows below and was left out." for i in left_out[:1]]
    preamble = "\n".join("\t".join(row) for row in cells.rows[: row_numbers[0] - 1])
    return Table(
        path, names, columns, layout.numeric, row_numbers, notes, settings.decimal, cells.delimiter, doubts, preamble
    )


def _wrapped_series(path: Path, cells: TextRows, decimal: str | None) -> Table | None:
    """One series with several values on each line, which shows by their count being stated above them."""
    start = max((i for i, row in enumerate(cells.rows[:100], 1) if re.search("[A-Za-z]{2}", "".join(row))), default=0)
    preamble = "\n".join("\t".join(row) for row in cells.rows[:start])
    lines = cells.rows[start:]
    if not re.search(r"(?i)\b(npts|points|values)\b", preamble) or not lines or len(lines[0]) < 3:
        return None
    if len(above := cells.rows[start - 1]) == len(lines[0]) and not any(map(is_number, above)):
        return None  # Each column has a name.
    values = [(i, cell) for i, row in enumerate(lines, start + 1) for cell in row if cell.strip()]
    if str(len(values)) in re.findall(r"[\d.]+", preamble):
        notes = [cells.origin, f"one series, with {len(lines[0])} values on each line"]
        column, rows = [cell for _, cell in values], np.array([i for i, _ in values])
        return Table(path, [""], [column], [0], rows, notes, decimal, preamble=preamble)
    if re.search(r"NPTS.*DT", preamble):
        raise InputError(
            f"{path} is one series with several values on each line, but its {len(values):,} values are not the NPTS "
            "that it states. Check that the file is whole, and that spaces separate all its values."
        )
    return None


def _detect_header(
    path: Path, top: list[Row], layout: Layout, wanted: Sequence[str], start: int | None
) -> tuple[Row, int]:
    """The columns' names, and the position at which the data start unless that is known."""
    keywords = [row[0].strip().upper() for row in top[:9]]
    if keywords[0] == "LOCATION" and "DATA PERIODS" in keywords:
        return (_EPW.split(",") + [""] * layout.width)[: layout.width], start or keywords.index("DATA PERIODS") + 1
    if start != 0 and _is_numbered_header(top):
        return [name and f"column {i + 1}" for i, name in enumerate(top[0])], start or 1
    if start is None and top[0] == ["0"] and all("." in row[0] for row in top[1:]) and len(top) > 3:
        raise InputError(f"{path} is ambiguous: its first row, 0, may be a header. Give first_row as 1 or 2.")
    certain = next((i for i, row in enumerate(top) if layout.is_data(row)), len(top)) if start is None else start
    header = _header(top[:certain], layout, wanted)
    names = [] if header is None else layout.names_in(top[header])
    if start is not None:
        return names, start
    if header is not None:
        return names, _below_header(top, header, layout)
    return names, certain - len(list(takewhile(layout.may_be_data, reversed(top[:certain]))))


def _header(rows: list[Row], layout: Layout, wanted: Sequence[str]) -> int | None:
    """The position of the row that names the columns, among those above the data."""
    candidates = [i for i, row in enumerate(rows) if layout.may_be_header(row)]
    if fitting := [i for i in candidates if any(same_name(a, b) for a in layout.names_in(rows[i]) for b in wanted)]:
        return fitting[-1]
    # Words above a label with its values belong to the preamble too.
    preamble = max((i for i, row in enumerate(rows) if layout.is_setting(row)), default=-1)
    candidates = [i for i in candidates if i > preamble]

    def merit(i: int) -> tuple[bool, bool, int, int]:
        """Prefer no comment, then no units, then the most names, then the first row (with one column, the last)."""
        names = layout.names_in(rows[i])
        return not is_comment(rows[i]), not is_units(names), sum(map(bool, names)), i if layout.width == 1 else -i

    return max(candidates, key=merit, default=None)


def _below_header(rows: list[Row], header: int, layout: Layout) -> int:
    """Where the data start. Any row that is not plainly about the columns counts, so that none vanishes."""
    return header + 1 + len(list(takewhile(layout.is_annotation, rows[header + 1 :])))


def _body(path: Path, rows: Numbered, layout: Layout, width: int, is_cut: bool) -> Numbered:
    """The rows of data, each `width` long. `is_cut` tells that the user said where they end."""
    body = [item for item in rows if not is_comment(item[1])]
    while body and not is_cut and is_footnote(body[-1][1], layout.numeric):
        body.pop()
    if not body:
        raise InputError(f"{path} has no row with a number in each of its columns. Check how it is separated.")
    for i, row in body:
        if len(row) != width:
            if "".join(row[width:]).strip():
                raise InputError(
                    f"{path}, row {i}, has {len(row)} cells, not {width}. Correct it, or give first_row or last_row."
                )
            row += [""] * (width - len(row))
    if not is_cut and is_summary(body[-1][1]) and not is_summary(body[0][1]) and not _is_tagged(body):
        raise InputError(f"{path}, row {body[-1][0]}, looks like a summary, not a measurement. Give last_row.")
    return body


def _is_tagged(body: Numbered) -> bool:
    """Whether the words of the last row recur, as a tag such as "Total flow" does in a long table."""
    words = {cell for cell in body[-1][1] if is_summary([cell])}
    return any(words <= set(row) for _, row in body[:-1])


def _is_numbered_header(rows: list[Row]) -> bool:
    """pandas heads unnamed columns 0, 1, ..., after an empty cell if it writes its index."""
    names = rows[0][not rows[0][0] :]
    if len(rows) < 2 or len(rows[0]) < 2 or names != [str(i) for i in range(len(names))]:
        return False
    if not rows[0][0]:
        return all(row[0] == str(i) for i, row in enumerate(rows[1:]))
    return all("." in "".join(cells) for cells in zip(*rows[1:4], strict=False))
