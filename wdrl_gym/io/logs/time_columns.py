"""Finding the columns that hold a log's time. `time_parsing.py` converts their cells."""

import re
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...problem import DAY, Times, has_time_unit
from ..tables.cells import is_date_or_time, is_time_of_day
from ..tables.table import Table
from . import time_parsing

_PART_NAMES = {
    "year": r"(?i:year|yr|yy|yyyy|jahr)",
    "month": r"(?i:month|mon|mo|monat)|MM",
    "day": r"(?i:day|dy|dd|tag|doy|day.of.year)",
    "hour": r"(?i:hour|hr|hh|hhmm|stunde)",
    "minute": r"(?i:minute|min|mn)|mm",
    "second": r"(?i:second|sec|ss)",
}
_TIME_NAME = re.compile(
    r"(.*\.)?(\w*(time|zeit|date|datum)(stamp|num)?(_start|_utc)?|epoch|unix|elapsed|t|ts|tout|x_value|seconds|minutes|hours)"
    r"(\s*[\[(/].*|[ _](s|ms|us|ns|sec|min|h))?",
    re.IGNORECASE,
)
_COUNTER_NAME = re.compile(r"year|yr|jahr|month|week|day|hour|minute|step|stage|sample|record|k", re.IGNORECASE)
_SECONDS_PER_UNIT = {
    "s|secs?|seconds?": 1,
    "ms": 1e-3,
    "us|\u00b5s": 1e-6,
    "ns": 1e-9,
    "min|minutes?": 60,
    "h|hrs?|hours?": 3600,
    "d|days?": DAY,
}


class LogTimes(NamedTuple):
    """The time of each row, the columns that it comes from, and a note on how those were read."""

    times: Times
    columns: list[int]
    note: str


def find_times(table: Table, given: Sequence[int], taken: Collection[int], date_format: str | None) -> LogTimes | None:
    """The times in the `given` columns, or else in any that are not `taken` as measurements."""
    candidates = list(given) or [i for i in range(len(table.names)) if i not in taken]
    parts = {
        part: i
        for i in reversed(candidates)
        for part, name in _PART_NAMES.items()
        if i in table.numeric and re.fullmatch(name, table.names[i])
    }
    if not parts and len(given) >= 3:
        parts = dict(zip(_PART_NAMES, given, strict=False))
    found = (
        _from_typed_column(table, candidates)
        or _from_text(table, candidates, parts, date_format, bool(given))
        or _from_parts(table, parts)
        or _from_numbers(table, candidates, bool(given))
    )
    if given and (found is None or np.isnan(found.times).all()):
        raise InputError(
            f"{table.path}: {table.labels(given)} cannot be read as a time. Give time_format, such as '%d.%m.%Y %H:%M'."
        )
    if found and found.times.dtype.kind == "M" and (year := time_parsing.join_typical_year(found.times)) is not None:
        return LogTimes(year, found.columns, f"{found.note}, a typical year")
    return found


def _from_typed_column(table: Table, candidates: list[int]) -> LogTimes | None:
    """From a column that the file stores as times, as Parquet can."""
    for i in candidates:
        if isinstance(column := table.columns[i], np.ndarray) and has_time_unit(column):
            return LogTimes(column, [i], "typed")
    return None


def _from_text(
    table: Table, candidates: list[int], parts: dict[str, int], date_format: str | None, is_given: bool
) -> LogTimes | None:
    """From a column of dates, a column of times of day, or both. The hour may be a column of numbers."""
    text = {i: cells for i in candidates if isinstance(cells := table.columns[i], list)}
    time_columns = [i for i in text if _mostly(is_time_of_day, text[i])]
    asked_for = [i for i in text if is_given and (date_format or i not in table.numeric)]
    date_columns = [i for i in text if i not in time_columns and (i in asked_for or _mostly(is_date_or_time, text[i]))]
    if not date_columns and not time_columns:
        return None
    if not date_columns:
        return LogTimes(time_parsing.parse_times_of_day(text[time_columns[0]]), time_columns[:1], "times of day")
    used, cells = date_columns[:1], text[date_columns[0]]
    # A spreadsheet gives a date with no time as midnight.
    has_own_time = ":" in cells[-1] and not cells[-1].endswith("00:00:00")
    if time_columns and not has_own_time:
        used.append(time_columns[0])
        dates = (cell.removesuffix(" 00:00:00") for cell in cells)
        cells = [f"{date} {time}" for date, time in zip(dates, text[time_columns[0]], strict=True)]
    times, date_format = time_parsing.parse_dates(cells, date_format)
    if "hour" in parts and ":" not in cells[-1]:
        time_parts = {part: i for part, i in parts.items() if part in ("hour", "minute", "second")}
        times = times + time_parsing.time_of_day_from_parts(_part_values(table, time_parts))
        used = [date_columns[0], *time_parts.values()]
    return LogTimes(times, used, f"as {date_format}")


def _mostly(test: Callable[[str], bool], cells: list[str]) -> bool:
    top = [cell for cell in cells[:20] if cell.strip()]
    return 2 * sum(map(test, top)) > len(top)


def _from_parts(table: Table, parts: dict[str, int]) -> LogTimes | None:
    """From a column for each part of the date."""
    if "day" not in parts or not {"year", "month"} & set(parts):
        return None
    dates = time_parsing.dates_from_parts(_part_values(table, parts))
    return LogTimes(dates, sorted(parts.values()), "a date in parts")


def _part_values(table: Table, parts: dict[str, int]) -> dict[str, Array]:
    return {part: table.values(i, strict=False) for part, i in parts.items()}


def _from_numbers(table: Table, candidates: list[int], is_given: bool) -> LogTimes | None:
    """From a column of numbers that is named like a time, or else like a counter of the rows."""
    numeric = [i for i in candidates if i in table.numeric]
    named_times = [i for i in numeric if is_given or _TIME_NAME.fullmatch(table.names[i])]
    counters = [i for i in numeric if _COUNTER_NAME.fullmatch(table.names[i])]
    for i in named_times + counters:
        name, values = table.names[i].casefold(), table.values(i, strict=False)
        if not _could_be_times(name, values, is_given):
            continue
        if (dates := time_parsing.dates_from_numbers(values, may_be_days="dat" in name)) is not None:
            return LogTimes(dates, [i], "dates as numbers")
        if i in named_times and (unit := _unit_in(name)):
            return LogTimes(time_parsing.durations(values * unit), [i], "elapsed")
        return LogTimes(values, [i], "in unknown units")
    return None


def _could_be_times(name: str, values: Array, is_given: bool) -> bool:
    """A name is not enough: T is as often a temperature, a run time is a measurement, and an hour restarts daily."""
    signs = np.sign(np.diff(values[~np.isnan(values)]))
    if not len(signs):
        return False
    if is_given:
        return True
    is_clear_name = name in ("time", "timestamp")
    if is_clear_name and time_parsing.dates_from_numbers(values, may_be_days=False) is not None:
        return True
    share_in_order = 0.9 if is_clear_name else 1
    return bool(signs.any() and abs(signs.sum()) >= share_in_order * np.abs(signs).sum())


def _unit_in(name: str) -> float | None:
    """The seconds in the unit that ends a name such as "time (min)"."""
    words = re.findall(r"[^\W\d_]+", name)
    return next((size for unit, size in _SECONDS_PER_UNIT.items() if words and re.fullmatch(unit, words[-1])), None)
