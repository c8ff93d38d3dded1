"""Choosing a log's columns."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from ...errors import InputError, unknown
from ...problem import matching_columns, same_name
from ..tables.table import Table

Columns = str | Sequence[str | int]

_INDEX_NAME = re.compile(
    r"(year|yr|jahr|month|week|day|hour|minute|date|time|datetime|timestamp|epoch|index|idx|id|row|no\.?|nr\.?|#"
    r"|step|stage|sample|t|k|tout|x_value|record|unnamed: \d+)(\s*[\[(].*|[ _](s|ms|sec|id|no|number|index))?",
    re.IGNORECASE,
)
_IDENTIFIER_NAME = re.compile(
    r"(.*[ _])?(id|serial|no\.?|nr\.?|number)|meter|station|device|site|(?-i:.*[a-z]I[dD])", re.IGNORECASE
)


def column_list(columns: Columns | None) -> list[str]:
    """The items asked for, from a list or from one string with commas. MATLAB gives positions as doubles."""
    if columns is None:
        return []
    items = columns.split(",") if isinstance(columns, str) else np.ravel(np.array(columns, dtype=object)).tolist()
    return [str(int(item) if isinstance(item, float) and item.is_integer() else item).strip() for item in items]


def is_named_index(table: Table, column: int) -> bool:
    """Whether the header calls this column a time or an index, or leaves only this first one unnamed."""
    name = table.names[column]
    return bool(_INDEX_NAME.fullmatch(name.rpartition(".")[2] or name)) or (
        column == 0 and not name and any(table.names)
    )


def is_identifier(table: Table, column: int) -> bool:
    """Whether the column repeats one whole number that is as long as a serial number, or is named like one."""
    first = table.text(column, 1)[0]
    is_likely = first.isdigit() and (len(first) >= 7 or _IDENTIFIER_NAME.fullmatch(table.names[column]))
    return bool(is_likely) and len(table.row_numbers) > 1 and len(set(table.text(column))) == 1


def possible_names(items: Sequence[str]) -> list[str]:
    """Each item, and each run of items joined by commas, since a column's name may itself hold commas."""
    runs = (",".join(items[i : i + length]) for i in range(len(items)) for length in (1, 2, 3))
    return [run for run in runs if not run.isdigit()]


def find_columns(table: Table, items: Sequence[str]) -> list[int]:
    """The columns with these names or positions. The name of a matrix gives all of its columns."""
    if not items:
        return []
    for length in range(min(len(items), 4), 1, -1):
        if any(same_name(name, joined := ",".join(items[:length])) for name in table.names):
            return [_find(table, joined), *find_columns(table, items[length:])]
    parts = [i for i, name in enumerate(table.names) if re.fullmatch(rf"{re.escape(items[0])}\(\d+\)", name)]
    found = parts if parts and items[0] not in table.names else [_find(table, items[0])]
    return [*found, *find_columns(table, items[1:])]


def _find(table: Table, name: str) -> int:
    matches = [i for i, each in enumerate(table.names) if each == name] or [
        i for i, each in enumerate(table.names) if each and same_name(each, name)
    ]
    if len(matches) > 1:
        raise InputError(f"{table.path} has several columns {name!r}. Give a position, from {table.listing()}.")
    if matches:
        return matches[0]
    if not name.isdigit() and (found := matching_columns(table.names, [name])[0]) is not None:
        return found
    if name.isdigit() and 1 <= int(name) <= len(table.names):
        return int(name) - 1
    if name.isdigit():
        raise InputError(f"{table.path} has no column {name}. Positions start at 1: {table.listing()}.")
    if not any(table.names):
        raise InputError(f"{table.path} has no header, so no column {name!r}. Use {table.listing()} by position.")
    raise InputError(f"{table.path}: {unknown('column', name, filter(None, table.names))}")


def measurements(table: Table, times: Collection[int], totals: Collection[int]) -> list[int]:
    """The columns of numbers, except `times`, counters and identifiers. A possible time needs the user's choice."""
    chosen = list(totals)
    for i in (i for i in table.numeric if i not in (*times, *totals) and not is_identifier(table, i)):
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
        like_index = is_whole and is_even and len(values) >= 3
        if like_years or like_index or (is_ordered and len(values) >= 8 and not times):
            raise InputError(
                f"{table.path} is ambiguous: {table.label(i)} {'holds years' if like_years else 'runs one way'}, "
                f"like a time or an index. Give columns, from {table.listing()}; or differences for a running total."
            )
        chosen.append(i)
    return sorted(chosen)
