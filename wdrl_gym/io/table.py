"""A file as named columns of numbers."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array
from ..errors import InputError
from .delimited import read_delimited
from .filesystem import parsing, read_file
from .header_detection import SURVEY, locate_table
from .number_format import evident_marks, is_missing, number, numbers
from .workbook import WORKBOOKS, read_workbook


def read_npy(path: Path) -> Array:
    """An array saved by NumPy. Nothing is unpickled."""
    with parsing(path, "NPY file of numbers"):
        array: Array = np.lib.format.read_array(io.BytesIO(read_file(path)), allow_pickle=False)
    if array.dtype.kind not in "fiu":
        raise InputError(f"{path} must hold real numbers, got {array.dtype}. Save a plain array of floats.")
    return array


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of cells, or of numbers for an NPY file. A column with no header has the name ""."""

    path: Path
    names: list[str]
    columns: Sequence[list[str] | Array]
    numeric: list[int]
    row_numbers: NDArray[np.int64]
    notes: list[str]
    decimal: str | None = None
    delimiter: str | None = None

    def label(self, column: int) -> str:
        return self.names[column] or f"column {column + 1}"

    def listing(self) -> str:
        """All the columns, for a message."""
        kinds = ("" if i in self.numeric else " (not numbers)" for i in range(len(self.names)))
        return ", ".join(f"{i + 1}: {self.names[i] or 'no name'}{kind}" for i, kind in enumerate(kinds))

    def values(self, column: int, strict: bool = True, missing: Sequence[str] = ()) -> Array:
        """The column's numbers, with NaN where one is missing. If `strict`, any other text is refused.

        `missing` adds the file's own marks for no value, such as ERR or -9999.
        """
        cells = self.columns[column]
        if isinstance(cells, np.ndarray):
            return np.where(np.isfinite(cells) & ~np.isin(cells, numbers([*missing], ".")), cells, np.nan)
        if missing:
            cells = ["" if cell.strip() in missing else cell for cell in cells]
        mark = self._mark(column, cells)
        values = numbers(cells, mark)
        for i in np.flatnonzero(np.isnan(values)) if strict else ():
            if not is_missing(cells[i]):
                raise InputError(
                    f"{self.path}, row {self.row_numbers[i]}, {self.label(column)}: {cells[i]!r:.40} is not a "
                    f"finite number with the decimal mark {mark!r}. Correct the cell, or empty it."
                )
        return np.where(np.isin(values, numbers([*missing], ".")), np.nan, values)

    def _mark(self, column: int, cells: list[str]) -> str:
        if self.decimal:
            return self.decimal
        everywhere = (cell for i in self.numeric for cell in self.columns[i][:SURVEY])
        marks = evident_marks(cells[:SURVEY]) or evident_marks(map(str, everywhere))
        if len(marks) == 1:
            return marks.pop()
        if "," not in "".join(cells) and (self.delimiter != ";" or "." not in "".join(cells)):
            return "."
        if len(marks := evident_marks(cells)) == 1:
            return marks.pop()
        i = next(i for i, cell in enumerate(cells) if number(cell, ".") != number(cell, ","))
        raise InputError(
            f"{self.path}, row {self.row_numbers[i]}, {self.label(column)}: {cells[i]!r} is ambiguous, as the "
            "file does not settle on a decimal point or a decimal comma. Give decimal as '.' or ','."
        )


def read_table(
    path: Path,
    wanted: Sequence[str] = (),
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Table:
    """Find the table in a file. The `wanted` names pick the header if there are several rows of text."""
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', got {decimal!r}.")
    if path.suffix.lower() == ".npy":
        return _array_table(path)
    if path.suffix.lower() in WORKBOOKS:
        cells = read_workbook(path, sheet)
    else:
        cells = read_delimited(path, decimal, encoding, named=bool(wanted))
    names, numeric, body, skipped = locate_table(path, cells, wanted)
    notes = [cells.origin, f"data from row {body[0][0]}"]
    if skipped:
        notes.append(f"skipped {skipped:,} empty or comment row(s)")
    columns = [[row[c] for _, row in body] for c in range(len(names))]
    rows = np.array([i for i, _ in body])
    return Table(path, names, columns, numeric, rows, notes, decimal, cells.delimiter)


def _array_table(path: Path) -> Table:
    array = read_npy(path)
    if array.ndim not in (1, 2) or not array.size:
        raise InputError(f"{path} has shape {array.shape}, where a table with one row a sample is needed.")
    columns = list(array.reshape(len(array), -1).T.astype(float))
    return Table(path, [""] * len(columns), columns, list(range(len(columns))), np.arange(len(array)) + 1, ["NPY"])
