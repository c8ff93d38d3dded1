"""Disturbance samples from a log: choosing the columns and checking the rows."""

import logging
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array
from ..errors import InputError, WDRLWarning, unknown
from .filesystem import PathLike
from .header_detection import SURVEY, same_name
from .number_format import numbers
from .table import Table, read_table

Columns = str | Sequence[str | int]

_INDEX_NAME = re.compile(
    r"(year|yr|jahr|month|week|day|hour|minute|date|time|datetime|timestamp|epoch|index|idx|id|row|no\.?|nr\.?|#"
    r"|step|stage|sample|t|k|unnamed: \d+)(\s*[\[(].*|[ _](s|ms|sec|id|no|number|index))?",
    re.IGNORECASE,
)


@dataclass(frozen=True, eq=False)
class Samples:
    """What was read. Pass it wherever samples or a series are needed.

    Attributes:
        values: (rows, columns), in the file's order.
        columns: their names, where the file has any.
        description: one sentence that says what was read and what was left out.
        unexplained: for recovered samples, the share of the model's error that Xi w cannot account for.
    """

    values: Array
    columns: tuple[str, ...] | None
    description: str
    unexplained: float | None = None

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype=dtype, copy=copy)


def read_samples(
    path: PathLike,
    columns: Columns | None = None,
    *,
    drop_missing: bool = False,
    missing: Columns = (),
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Samples:
    """Read a CSV, TSV, xlsx or NPY table with one sample a row.

    Args:
        columns: names, in any letter case, or positions from 1. By default every column of numbers that is not
            plainly a time or an index.
        drop_missing: leave out the rows that lack a value, instead of refusing them.
        missing: the file's own marks for no value, such as "ERR" or -9999.
        decimal, encoding, sheet: only for files that leave these open.
    """
    options = {"decimal": decimal, "encoding": encoding, "sheet": sheet}
    samples, _ = read_log(Path(path), columns, drop_missing, None, missing, **options)
    return samples


def column_list(columns: Columns) -> list[str]:
    """The columns asked for, from a list or from one string with commas."""
    items = columns.split(",") if isinstance(columns, str) else np.atleast_1d(columns).tolist()
    return [str(item).strip() for item in items]


def read_log(
    path: Path, columns: Columns | None, drop_missing: bool, count: int | None, missing: Columns = (), **options: Any
) -> tuple[Samples, NDArray[np.intp]]:
    """The samples, which must have `count` columns if that is known, and their positions among the data rows."""
    wanted = [] if columns is None else column_list(columns)
    table = read_table(path, [name for name in wanted if not name.isdigit()], **options)
    chosen = [_find(table, name) for name in wanted] if wanted else _measurements(table)
    if len(set(chosen)) < len(chosen):
        raise InputError(f"{path}: a column is chosen twice in {', '.join(wanted)}. Name each one once.")
    if not chosen or count not in (None, len(chosen)):
        need = "no column of measurements was found" if count is None else f"Xi needs {count} column(s) of samples"
        found = f", but {'you chose' if wanted else 'it has'} {', '.join(map(table.label, chosen)) or 'none'}"
        raise InputError(f"{path}: {need}{found if count else ''}. Give columns, from {table.listing()}.")
    values = np.column_stack([table.values(i, missing=column_list(missing)) for i in chosen])
    if (
        len(values) > 3
        and values[-1].all()
        and (len(chosen) > 1 or len(values) > 8)
        and np.allclose(values[-1], values[:-1].sum(axis=0), rtol=1e-9, atol=0)
    ):
        raise InputError(f"{path}, row {table.row_numbers[-1]}, is the sum of the rows above. Remove it.")
    _warn_if_newest_first(table, chosen)
    kept, notes = np.flatnonzero(~np.isnan(values).any(axis=1)), list(table.notes)
    if dropped := len(values) - len(kept):
        row, column = np.argwhere(np.isnan(values))[0]
        if not drop_missing or not len(kept):
            raise InputError(
                f"{path}, row {table.row_numbers[row]}: {table.label(chosen[column])} has no value; {dropped:,} "
                f"of {len(values):,} rows lack one. Fill them in, or ask for drop_missing (--drop-missing)."
            )
        notes.append(f"dropped {dropped:,} row(s) with a missing value")
    if rest := [table.label(i) for i in range(len(table.names)) if i not in chosen]:
        notes.append(f"left out {', '.join(rest)}")
    labels = tuple(map(table.label, chosen))
    description = f"Read {len(kept):,} rows of {', '.join(labels)} from {path.name} ({'; '.join(notes)})."
    logging.getLogger("wdrl_gym").info(description)
    return Samples(values[kept], labels if any(table.names) else None, description), kept


def _warn_if_newest_first(table: Table, chosen: list[int]) -> None:
    for i in (i for i in range(len(table.names)) if i not in chosen):
        top = [str(cell).strip() for cell in table.columns[i][:SURVEY]]
        is_date = all(re.match(r"\d{4}[-/]\d\d[-/]\d\d", cell) for cell in top)
        times: Any = top if is_date else numbers(top, ".") if is_named_index(table, i) else []
        if len(times) > 2 and all(a > b for a, b in pairwise(times)):
            warnings.warn(
                f"{table.label(i)} falls from row to row in {table.path.name}. Rows are used in the file's order, "
                "so for a backtest or to recover disturbances, sort them oldest first.",
                WDRLWarning,
                stacklevel=4,
            )
            return


def is_named_index(table: Table, column: int) -> bool:
    """Whether the header calls this column a time or an index, or leaves only this first one unnamed."""
    name = table.names[column]
    return bool(_INDEX_NAME.fullmatch(name)) or (column == 0 and not name and any(table.names))


def _find(table: Table, name: str) -> int:
    matches = [i for i, each in enumerate(table.names) if each == name] or [
        i for i, each in enumerate(table.names) if each and same_name(each, name)
    ]
    if len(matches) > 1:
        raise InputError(f"{table.path} has several columns {name!r}. Give a position, from {table.listing()}.")
    if matches:
        return matches[0]
    if name.isdigit() and 1 <= int(name) <= len(table.names):
        return int(name) - 1
    if name.isdigit():
        raise InputError(f"{table.path} has no column {name}. Positions start at 1: {table.listing()}.")
    if not any(table.names):
        raise InputError(f"{table.path} has no header, so no column {name!r}. Use {table.listing()} by position.")
    raise InputError(f"{table.path}: {unknown('column', name, filter(None, table.names))}")


def _measurements(table: Table) -> list[int]:
    """The columns of numbers, less the counters. One that only might be a time is put to the user."""
    chosen = []
    for i in table.numeric:
        values = table.values(i, strict=False)
        values = values[~np.isnan(values)]
        steps = np.diff(values)
        is_whole = bool((values == np.round(values)).all())
        is_ordered = bool((steps >= 0).all() or (steps <= 0).all()) and bool(steps.any())
        is_even = is_ordered and np.allclose(steps, steps[0], rtol=1e-6, atol=0)
        # T is as often a temperature as a time, so a one-letter name counts only with values to match.
        named = is_named_index(table, i) and (len(table.names[i]) != 1 or is_ordered)
        if named or (is_even and len(values) >= 8):
            continue
        like_years = is_whole and len(values) > 0 and 1800 <= values.min() <= values.max() <= 2200
        if like_years or (is_ordered and (len(values) >= 8 or (is_whole and is_even and len(values) >= 3))):
            raise InputError(
                f"{table.path} is ambiguous: {table.label(i)} {'holds years' if like_years else 'runs one way'}, "
                f"like a time or an index. Give columns, from {table.listing()}."
            )
        chosen.append(i)
    return chosen
