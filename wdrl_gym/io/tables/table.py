"""A table of named columns, and the settings with which the user says how to read one."""

import shlex
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays import Array
from ...errors import InputError
from ...problem import checks
from .cells import TypedNumber, as_switch, evident_decimal_marks, is_missing, number, numbers

SURVEY = 500  # The layout and the decimal mark are inferred from this many rows.

Column = list[str] | NDArray[Any]  # cells of text, or an array of floats or times


@dataclass(frozen=True)
class TableSettings:
    """Rows are counted from 1, as in the file. `header_row` is 0 for a table with no header."""

    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    first_row: int | None = None
    last_row: int | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', got {self.decimal!r}.")
        least = 0
        for key in ("header_row", "first_row", "last_row"):
            if (row := getattr(self, key)) is not None:
                object.__setattr__(self, key, least := checks.whole(key, row, least))
            least = least + 1 if key == "header_row" else least

    def keeps(self, row: int) -> bool:
        """Whether this row may hold the header or data."""
        if self.header_row is not None and row != self.header_row and row < (self.first_row or self.header_row):
            return False
        return self.last_row is None or row <= self.last_row


@dataclass(frozen=True)
class TextRows:
    """The cells of a text file or a sheet. `rows[0]` is the file's row 1, and `origin` says how it was read."""

    rows: list[list[str]]
    delimiter: str | None
    origin: str


@dataclass(frozen=True, eq=False)
class Table:
    """The data in a file, without its titles, comments and footnotes."""

    path: Path
    names: list[str]  # "" for a column with no header
    columns: Sequence[Column]
    numeric: list[int]  # the columns that hold mostly numbers
    row_numbers: NDArray[np.int64]  # in the file, from 1
    notes: list[str]  # on how the file was read
    decimal: str | None = None
    delimiter: str | None = None
    doubts: list[str] = field(default_factory=list)  # warnings about how the file was read
    preamble: str = ""  # the lines above the data
    tag_rows: Sequence[NDArray[np.int64]] = ()  # once a long table is pivoted, the rows that each column comes from

    def name(self, column: int) -> str:
        return self.names[column] or f"column {column + 1}"

    def label(self, column: int) -> str:
        """The column's name for a message, with its position if another column has the same name."""
        is_shared = self.names[column] and self.names.count(self.names[column]) > 1
        return f"{self.names[column]} (column {column + 1})" if is_shared else self.name(column)

    def rows(self, column: int) -> NDArray[np.int64]:
        """The rows, counted from 0, that the column's cells come from."""
        return self.tag_rows[column] if self.tag_rows else np.arange(len(self.row_numbers))

    def text(self, column: int, count: int | None = None) -> list[str]:
        """The column's cells, or its first `count`, as text."""
        cells = self.columns[column][:count]
        if isinstance(cells, np.ndarray):
            return ["" if np.isnan(cell) else str(cell).removesuffix(".0") for cell in cells]
        return [cell.strip() for cell in cells]

    def labels(self, columns: Iterable[int]) -> str:
        return ", ".join(map(self.label, columns))

    def listing(self) -> str:
        """All the columns, for a message."""
        kinds = ("" if i in self.numeric else " (not numbers)" for i in range(len(self.names)))
        return ", ".join(f"{i + 1}: {self.names[i] or 'no name'}{kind}" for i, kind in enumerate(kinds))

    def is_filled(self, column: int) -> NDArray[np.bool_]:
        cells = self.columns[column]
        return ~np.isnan(cells) if isinstance(cells, np.ndarray) else np.array(self.text(column), dtype=object) != ""

    def values(self, column: int, strict: bool = True, missing: Sequence[str] = (), skipped: Any = False) -> Array:
        """The column's numbers, with NaN where one is missing. If `strict`, any other text is refused.

        `missing` adds the file's own sentinel values, such as ERR or -9999. `skipped` marks further cells as missing.
        """
        cells, sentinels = self.columns[column], numbers([*missing], ".")
        if isinstance(cells, np.ndarray):
            if cells.dtype.kind != "f":
                raise InputError(f"{self.path}: {self.label(column)} holds times. Choose from {self.listing()}.")
            # A sentinel such as 999.9 may have been stored in single precision.
            is_sentinel = np.isclose(cells[:, None], sentinels, rtol=1e-7, atol=0).any(axis=1)
            return np.where(np.isfinite(cells) & ~(is_sentinel | skipped), cells, np.nan)
        if missing:
            cells = ["" if cell.strip() in missing else cell for cell in cells]
        if strict:  # A switch is 1 or 0.
            cells = as_switch(cells)
        has_types = TypedNumber in set(map(type, cells))
        typed = {i: float(cell) for i, cell in enumerate(cells) if type(cell) is TypedNumber} if has_types else {}
        text = ["" if i in typed else cell for i, cell in enumerate(cells)] if typed else cells
        mark = self._decimal_mark(column, text)
        values = numbers(text, mark)
        values[list(typed)] = list(typed.values())
        for i in np.flatnonzero(np.isnan(values) & np.logical_not(skipped)) if strict else ():
            if not is_missing(cells[i]):
                raise InputError(
                    f"{self.place(column, int(i))}: {cells[i]!r:.40} is not a "
                    f"finite number with the decimal mark {mark!r}. Correct the cell; if it marks a missing value, "
                    f"add --missing {shlex.quote(cells[i].strip()[:40])} --drop-missing."
                )
        return np.where(np.isin(values, sentinels) | skipped, np.nan, values)

    def place(self, column: int, cell: int) -> str:
        return f"{self.path}, row {self.row_numbers[self.rows(column)[cell]]}, {self.label(column)}"

    @cached_property
    def _evident_marks(self) -> set[str]:
        cells = (cell for i in self.numeric for cell in self.columns[i][:SURVEY])
        return evident_decimal_marks(cell for cell in cells if type(cell) is str)

    def _decimal_mark(self, column: int, cells: list[str]) -> str:
        """The decimal mark: the one given, or else the one that this column or the rest of the table shows."""
        if self.decimal:
            return self.decimal
        marks = evident_decimal_marks(cells[:SURVEY]) or set(self._evident_marks)
        if len(marks) == 1:
            return marks.pop()
        if "," not in "".join(cells) and (self.delimiter != ";" or "." not in "".join(cells)):
            return "."
        if len(marks := evident_decimal_marks(cells)) == 1:
            return marks.pop()
        i = next((i for i, cell in enumerate(cells) if number(cell, ".") != number(cell, ",")), None)
        if i is None:
            return "."
        raise InputError(
            f"{self.place(column, i)}: {cells[i]!r} is ambiguous, as the "
            "file does not settle on a decimal point or a decimal comma. Give decimal as '.' or ','."
        )
