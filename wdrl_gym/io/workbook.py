"""The rows of a spreadsheet."""

import io
from pathlib import Path

from ..errors import InputError, unknown
from .delimited import TextRows
from .filesystem import parsing, read_file
from .number_format import is_number

WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")


def read_workbook(path: Path, sheet: str | None) -> TextRows:
    """The named sheet, or the only one that holds numbers."""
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
    return TextRows(sheets[chosen], None, f"sheet {chosen!r}")
