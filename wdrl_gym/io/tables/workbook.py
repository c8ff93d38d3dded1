"""The rows of a spreadsheet."""

import io
import re
import zipfile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from ...errors import InputError, unknown
from ..files.filesystem import parsing
from .cells import TypedNumber, is_number
from .table import TextRows

ERROR = "#N/A"
_XLS_ERROR = re.compile(rb"\x05\x02\x08\x00.{7}\x01|\x06\x00.{8}\x02\x00.\x00\x00\x00\xff\xff", re.DOTALL)


def read_workbook(path: Path, data: bytes, sheet: str | None) -> TextRows:
    """The named sheet, or the only one that holds numbers."""
    from python_calamine import CalamineWorkbook

    with parsing(path, "workbook"):
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if sheet is not None and sheet not in book.sheet_names:
            raise unknown("sheet", sheet, book.sheet_names)
        sheets = {
            name: [list(map(_text, row)) for row in book.get_sheet_by_name(name).to_python(skip_empty_area=False)]
            for name in ([sheet] if sheet else book.sheet_names)
        }
        filled = [name for name, rows in sheets.items() if any(is_number(cell) for row in rows for cell in row)]
        if len(filled) > 1:
            raise InputError(f"{path} has several sheets: {', '.join(filled)}. Give sheet to choose one.")
        chosen = (filled or list(sheets))[0]
        _restore_errors(data, chosen, sheets[chosen])
    return TextRows(sheets[chosen], None, f"sheet {chosen!r}")


def _text(cell: Any) -> str:
    return TypedNumber(repr(cell).removesuffix(".0")) if type(cell) in (int, float) else str(cell)


def _restore_errors(data: bytes, sheet: str, rows: list[list[str]]) -> None:
    """Put the error cells back. Calamine gives them as empty, so a row of them would be skipped."""
    if zipfile.is_zipfile(stream := io.BytesIO(data)):
        with zipfile.ZipFile(stream) as archive:
            if "xl/workbook.xml" in archive.namelist():
                for row, column in _error_cells(archive, sheet):
                    rows += [[] for _ in range(row + 1 - len(rows))]
                    rows[row] += [""] * (column + 1 - len(rows[row]))
                    rows[row][column] = ERROR
                return
            has_errors = "content.xml" in archive.namelist() and b'value-type="error"' in archive.read("content.xml")
    else:
        has_errors = bool(_XLS_ERROR.search(data))
    if has_errors:  # These formats only tell that there are some, so each empty cell beside or below numbers counts.
        top = next((i for i, row in enumerate(rows) if any(map(is_number, row))), len(rows))
        top = next((i + 1 for i in reversed(range(top)) if any(rows[i])), top)
        left = min(next((j for j, cell in enumerate(row) if cell), len(row)) for row in rows)
        for cells in rows[top:]:
            cells[left:] = [cell or ERROR for cell in cells[left:]]


def _error_cells(archive: zipfile.ZipFile, sheet: str) -> list[tuple[int, int]]:
    """The rows and columns, from 0, of the errors on a sheet of an xlsx file."""
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    attributes = next(each.attrib for each in sheets if each.get("name") == sheet)
    link = next(value for key, value in attributes.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
    content = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    cells = re.findall(rb'<(?:\w+:)?c (?=[^>]*\bt="e")[^>]*\br="([A-Z]+)(\d+)"', content) if b't="e"' in content else []
    return [(int(row) - 1, sum((x - 64) * 26**i for i, x in enumerate(letters[::-1])) - 1) for letters, row in cells]
