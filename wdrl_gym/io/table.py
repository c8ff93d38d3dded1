"""Named columns of a file, and their numbers."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array
from ..errors import InputError
from .header_detection import SURVEY
from .number_format import TypedNumber, evident_marks, is_missing, number, numbers

Column = list[str] | NDArray[Any]  # cells of text, or an array of floats or times


@dataclass(frozen=True, eq=False)
class Table:
    """A column with no header has the name "". `doubts` are warnings about where the data start."""

    path: Path
    names: list[str]
    columns: Sequence[Column]
    numeric: list[int]
    row_numbers: NDArray[np.int64]
    notes: list[str]
    decimal: str | None = None
    delimiter: str | None = None
    doubts: list[str] = field(default_factory=list)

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
        cells, marks = self.columns[column], numbers([*missing], ".")
        if isinstance(cells, np.ndarray):
            if cells.dtype.kind != "f":
                raise InputError(f"{self.path}: {self.label(column)} holds times. Choose from {self.listing()}.")
            # A mark such as 999.9 may have been stored in single precision.
            is_mark = np.isclose(cells[:, None], marks, rtol=1e-7, atol=0).any(axis=1)
            return np.where(np.isfinite(cells) & ~is_mark, cells, np.nan)
        if missing:
            cells = ["" if cell.strip() in missing else cell for cell in cells]
        has_types = TypedNumber in set(map(type, cells))
        typed = {i: float(cell) for i, cell in enumerate(cells) if type(cell) is TypedNumber} if has_types else {}
        text = ["" if i in typed else cell for i, cell in enumerate(cells)] if typed else cells
        mark = self._mark(column, text)
        values = numbers(text, mark)
        values[list(typed)] = list(typed.values())
        for i in np.flatnonzero(np.isnan(values)) if strict else ():
            if not is_missing(cells[i]):
                raise InputError(
                    f"{self.path}, row {self.row_numbers[i]}, {self.label(column)}: {cells[i]!r:.40} is not a "
                    f"finite number with the decimal mark {mark!r}. Correct the cell; if it marks a missing value, "
                    f"add --missing {shlex.quote(cells[i].strip()[:40])} --drop-missing."
                )
        return np.where(np.isin(values, marks), np.nan, values)

    def _mark(self, column: int, cells: list[str]) -> str:
        if self.decimal:
            return self.decimal
        everywhere = (cell for i in self.numeric for cell in self.columns[i][:SURVEY] if type(cell) is str)
        marks = evident_marks(cells[:SURVEY]) or evident_marks(everywhere)
        if len(marks) == 1:
            return marks.pop()
        if "," not in "".join(cells) and (self.delimiter != ";" or "." not in "".join(cells)):
            return "."
        if len(marks := evident_marks(cells)) == 1:
            return marks.pop()
        i = next((i for i, cell in enumerate(cells) if number(cell, ".") != number(cell, ",")), None)
        if i is None:
            return "."
        raise InputError(
            f"{self.path}, row {self.row_numbers[i]}, {self.label(column)}: {cells[i]!r} is ambiguous, as the "
            "file does not settle on a decimal point or a decimal comma. Give decimal as '.' or ','."
        )
