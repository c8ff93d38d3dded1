"""Finding the columns that hold a log's time. `time_parsing.py` and `numeric_times.py` convert their cells."""

import re
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...problem import Times, has_time_unit
from ..tables.cells import is_date_or_time, is_time_of_day
from ..tables.table import Table
from . import numeric_times
from .time_parsing import ParsedTimes, parse_times

_PART_NAMES = {
    "year": r"(?i:year|yr|yy|yyyy|jahr)",
    "month": r"(?i:month|mon|mo|monat)|MM",
    "day": r"(?i:day|dy|dd|tag|doy|day.of.year)",
    "hour": r"(?i:hour|hr|hh|hhmm|stunde)",
    "minute": r"(?i:minute|min|mn)|mm",
    "second": r"(?i:second|sec|ss)",
}
_TIME_NAME = re.compile(
    r"(.*\.)?(\w*(time|zeit|date|datum)[ _]?(stamp|stempel|num)?(_start|_utc)?|epoch|unix|elapsed|t|ts|tout|x_value"
    r"|t_stamp|seconds|minutes|hours|millis|micros)(\s*[\[(/].*|[ _]?[mun]s|[ _](s|[mu]?sec|min|h))?",
    re.IGNORECASE,
)
_CLEAR_TIME_NAME = re.compile(r"(date[ _/]?)?time[ _]?(stamp)?(\s*[\[(].*)?|date|datum|zeit", re.IGNORECASE)
_COUNTER_NAME = re.compile(r"year|yr|jahr|month|week|day|hour|minute|step|stage|sample|record|k", re.IGNORECASE)

_Found = tuple[ParsedTimes, list[int]]  # with the columns that the times come from


class LogTimes(NamedTuple):
    """The time of each row, the columns that it comes from, and their names for a message."""

    times: Times
    columns: list[int]
    label: str


def find_times(
    table: Table, given: Sequence[int], taken: Collection[int], time_format: str | None, time_unit: str | None
) -> LogTimes | None:
    """The times in the `given` columns, or else in any that are not `taken`. How they were read is noted in `table`."""
    candidates = list(given) or [i for i in range(len(table.names)) if i not in taken]
    parts = {
        part: i
        for i in reversed(candidates)
        for part, name in _PART_NAMES.items()
        if i in table.numeric and re.fullmatch(name, table.names[i])
    }
    if not parts and len(given) >= 3 and set(given) <= set(table.numeric):
        parts = dict(zip(_PART_NAMES, given, strict=False))
    suspects = list(given) or [i for i in candidates if _looks_like_times(table, i)]
    if not given:  # A column such as the start of the export has the same time in every row.
        suspects.sort(key=lambda i: len(set(table.text(i))) == 1 and ":" in table.text(i, 1)[0])
    if time_unit:
        found = _from_numbers(table, candidates, bool(given), numeric_times.SECONDS_PER_UNIT[time_unit])
    else:
        if time_format and not suspects:
            suspects = [i for i in candidates if i not in table.numeric or _TIME_NAME.fullmatch(table.names[i])]
        found = (
            _from_typed_column(table, candidates)
            or _from_text(table, suspects, parts, time_format)
            or _from_parts(table, parts)
            or (None if time_format else _from_numbers(table, candidates, bool(given), None))
        )
    if found is None:
        _report_unread(table, suspects, is_required=bool(given or time_format or time_unit))
        return None
    (times, note, doubt), columns = found
    # Times that lack the date, or the time of day, may have it in another column.
    if times.dtype.kind != "M":
        _report_unread(
            table,
            [i for i in suspects if i not in columns + table.numeric and not _is_clock(table, i)],
            is_required=False,
        )
    elif (times == times.astype("datetime64[D]")).all() and (times[1:] == times[:-1]).any():
        _report_unread(table, [i for i in suspects if i not in columns], is_required=False)
    if times.dtype.kind == "M" and (year := numeric_times.join_typical_year(times)) is not None:
        times, note = year, f"{note}, a typical year"
    for i in [] if given or not columns else _own_time_columns(table, columns, taken)[:1]:
        table.doubts.append(
            f"{table.label(i + 1)} may have its own times, in {table.label(i)}, but those of {table.labels(columns)} "
            "were used. Choose with time, or export a long table with a row for each time and tag."
        )
    label = table.labels(columns) or "the interval above the table"
    table.notes.append(f"time from {label}, {note}")
    table.doubts.append(doubt)
    return LogTimes(times, columns, label)


def _own_time_columns(table: Table, used: list[int], taken: Collection[int]) -> list[int]:
    """Further columns of other times, each before a signal. They are named like the one in use, but for that signal."""
    stem = re.findall(r"[a-z]+|$", table.names[used[0]].lower())[0]
    later = [i for i in range(max(used) + 2, len(table.names) - 1) if i not in taken and (not taken or i + 1 in taken)]
    return [
        i for i in later if stem and table.names[i].lower().startswith(stem) and table.text(i) != table.text(used[0])
    ]


def _looks_like_times(table: Table, column: int) -> bool:
    top, name = table.text(column, 20), table.names[column]
    if column in table.numeric:
        return bool(_CLEAR_TIME_NAME.fullmatch(name)) and any(top)
    is_named = _TIME_NAME.fullmatch(name) and (len(name) > 1 or re.search(r"\d", "".join(top)))
    return (bool(is_named) and any(top)) or _mostly(is_date_or_time, top)


def _report_unread(table: Table, columns: list[int], is_required: bool) -> None:
    remedy = "Give time_format, such as '%d.%m.%Y %H:%M'; or time with time_unit for numbers; or time as none."
    if not columns and is_required:
        raise InputError(f"{table.path}: no column of times was found. Give time, from {table.listing()}.")
    for i in columns[:1]:
        example = next(filter(None, table.text(i)), "")
        fault = f"{table.label(i)}, as in {example!r:.50}, was not understood as a time"
        if is_required:
            raise InputError(f"{table.path}: {fault}. {remedy}")
        table.doubts.append(f"{fault}, so gaps may go unnoticed. {remedy}")


def _from_typed_column(table: Table, candidates: list[int]) -> _Found | None:
    """From a column that the file stores as times, as Parquet can."""
    for i in candidates:
        if isinstance(column := table.columns[i], np.ndarray) and has_time_unit(column) and not np.isnan(column).all():
            return ParsedTimes(column, "typed"), [i]
    return None


def _from_text(table: Table, columns: list[int], parts: dict[str, int], time_format: str | None) -> _Found | None:
    """From a column of dates, a column of times of day, or both. The hour may be a column of numbers."""
    clocks = [i for i in columns if _is_clock(table, i)]
    dates = [i for i in columns if i not in clocks]
    # A spreadsheet gives a date with no time as midnight.
    days = [i for i in dates if _mostly(lambda cell: ":" not in cell.removesuffix(" 00:00:00"), table.text(i, 20))]
    choices = [[day, clock] for day in days for clock in clocks[:1]]
    if time_format:
        with_parts = sorted({*columns, *parts.values()})
        joined = [columns] if with_parts == columns else [columns, with_parts]
        choices = [each for each in joined if 1 < len(each) <= 6] + choices
        if time_format.startswith("%H"):  # A packed date may pass for a clock.
            dates.sort(key=lambda i: "dat" in table.names[i].lower())
    choices += [[i] for i in dates + clocks if time_format or i not in table.numeric]
    for used in choices:
        after = used[-1] + 1
        if after < len(table.names) and _mostly(lambda cell: cell.upper() in ("AM", "PM"), table.text(after, 20)):
            used = [*used, after]
        cells = table.text(used[0])
        for i in used[1:]:
            cells = [f"{a.removesuffix(' 00:00:00')} {b or '?'}" for a, b in zip(cells, table.text(i), strict=True)]
        parsed = parse_times(cells, time_format)
        if 2 * np.isnan(parsed.times).sum() > len(cells):
            continue
        if "hour" in parts and len(used) == 1 and used[0] in days and parts["hour"] not in used:
            time_parts = {part: i for part, i in parts.items() if part in ("hour", "minute", "second")}
            clock = numeric_times.time_of_day_from_parts(_part_values(table, time_parts))
            return parsed._replace(times=parsed.times + clock), [*used, *time_parts.values()]
        return parsed, used
    return None


def _is_clock(table: Table, column: int) -> bool:
    return _mostly(is_time_of_day, table.text(column, 20))


def _mostly(test: Callable[[str], bool], cells: list[str]) -> bool:
    filled = list(filter(None, cells))
    return 2 * sum(map(test, filled)) > len(filled)


def _from_parts(table: Table, parts: dict[str, int]) -> _Found | None:
    """From a column for each part of the date."""
    if "day" not in parts or not {"year", "month"} & set(parts):
        return None
    dates = numeric_times.dates_from_parts(_part_values(table, parts))
    return ParsedTimes(dates, "a date in parts"), sorted(parts.values())


def _part_values(table: Table, parts: dict[str, int]) -> dict[str, Array]:
    return {part: table.values(i, strict=False) for part, i in parts.items()}


def _from_numbers(table: Table, candidates: list[int], is_given: bool, unit: float | None) -> _Found | None:
    """From numbers that are named like a time or a counter of the rows, or from an interval above the table."""
    numeric = [i for i in candidates if i in table.numeric]
    named_times = [i for i in numeric if is_given or _TIME_NAME.fullmatch(table.names[i])]
    counters = [i for i in numeric if _COUNTER_NAME.fullmatch(table.names[i])]
    interval, interval_unit = numeric_times.stated_interval(table.preamble) or (0, None)
    for i in named_times if interval else named_times + counters:
        name, values = table.names[i].casefold(), table.values(i, strict=False)
        if _could_be_times(name, values, is_given):
            own_unit = unit or (numeric_times.unit_in(name) if i in named_times else None)
            own_unit = own_unit or (interval_unit if name == "x_value" else None)
            parsed = numeric_times.times_from_numbers(values, own_unit, may_be_days="dat" in name or unit is not None)
            if not own_unit and i in named_times and np.nanmax(values) < 1e6:
                parsed = parsed._replace(doubt=numeric_times.packed_doubt(values, "dat" in name))
            return parsed, [i]
    if not interval or is_given:
        return None
    counts = np.arange(len(table.row_numbers), dtype=float)
    return numeric_times.times_from_numbers(interval * counts, unit or interval_unit), []


def _could_be_times(name: str, values: Array, is_given: bool) -> bool:
    """A name is not enough: T is as often a temperature, a run time is a measurement, and an hour restarts daily."""
    signs = np.sign(np.diff(values[~np.isnan(values)]))
    if not len(signs):
        return False
    if is_given:
        return True
    is_clear_name = bool(_CLEAR_TIME_NAME.fullmatch(name))
    if is_clear_name and numeric_times.times_from_numbers(values, None).times.dtype.kind == "M":
        return True
    # In a long table, the time starts again for each tag.
    share_in_order = 0.5 if is_clear_name else 1
    return bool(signs.any() and abs(signs.sum()) >= share_in_order * np.abs(signs).sum())
