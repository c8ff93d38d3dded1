"""What the user can say about a file that holds a table."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..problem import checks

Columns = str | Sequence[str | int]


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


def column_list(columns: Columns | None) -> list[str]:
    """The items asked for, from a list or from one string with commas. MATLAB gives positions as doubles."""
    if columns is None:
        return []
    items = columns.split(",") if isinstance(columns, str) else np.ravel(np.array(columns, dtype=object)).tolist()
    return [str(int(item) if isinstance(item, float) and item.is_integer() else item).strip() for item in items]
