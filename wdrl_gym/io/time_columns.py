"""Finding a log's time among its columns."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..problem import Times
from .dates import (
    CLOCK,
    as_one_year,
    assembled_dates,
    counted_dates,
    durations,
    parsed_clock,
    parsed_dates,
    time_of_day,
)
from .row_kinds import is_stamp
from .table import Table

_PARTS = {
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
_UNITS = {
    r"s|secs?|seconds?": 1,
    "ms": 1e-3,
    "us|\u00b5s": 1e-6,
    "ns": 1e-9,
    "min|minutes?": 60,
    "h|hrs?|hours?": 3600,
    "d|days?": 86400,
}


class Clock(NamedTuple):
    """The times of the rows, the columns that they come from, and how those were understood."""

    times: Times
    columns: list[int]
    note: str


def find_clock(table: Table, given: Sequence[int], taken: Collection[int], spelling: str | None) -> Clock | None:
    """The time in the `given` columns, or else in any that are not `taken` as measurements."""
    free = list(given) or [i for i in range(len(table.names)) if i not in taken]
    parts = {
        key: i
        for i in reversed(free)
        for key, name in _PARTS.items()
        if i in table.numeric and re.fullmatch(name, table.names[i])
    }
    if not parts and len(given) >= 3:
        parts = dict(zip(_PARTS, given, strict=False))
    clock = (
        _stamped(table, free, parts, spelling, bool(given))
        or _split(table, parts)
        or _counted(table, free, bool(given))
    )
    if given and (clock is None or np.isnan(clock.times).all()):
        raise InputError(
            f"{table.path}: {', '.join(map(table.label, given))} cannot be read as a time. Give time_format, such as "
            "'%d.%m.%Y %H:%M'."
        )
    if clock and clock.times.dtype.kind == "M" and (year := as_one_year(clock.times)) is not None:
        return Clock(year, clock.columns, f"{clock.note}, a typical year")
    return clock


def _values(table: Table, parts: dict[str, int]) -> dict[str, Array]:
    return {key: table.values(i, strict=False) for key, i in parts.items()}


def _stamped(
    table: Table, free: list[int], parts: dict[str, int], spelling: str | None, is_given: bool
) -> Clock | None:
    """From a column of dates, with perhaps the time of day in others."""
    dates, clocks = [], []
    for i in free:
        cells = table.columns[i]
        if isinstance(cells, np.ndarray):
            if cells.dtype.kind in "mM":
                return Clock(cells, [i], "typed")
            continue
        top = [cell for cell in cells[:20] if cell.strip()]
        if 2 * sum(bool(CLOCK.fullmatch(cell)) for cell in top) > len(top):
            clocks.append(i)
        elif 2 * sum(map(is_stamp, top)) > len(top) or (is_given and (spelling or i not in table.numeric)):
            dates.append(i)
    if not dates:
        return Clock(parsed_clock(list(table.columns[clocks[0]])), clocks[:1], "times of day") if clocks else None
    days = list(table.columns[dates[0]])
    clocks = [] if ":" in days[-1] and not days[-1].endswith("00:00:00") else clocks[:1]
    if clocks:
        days = [
            f"{day.removesuffix(' 00:00:00')} {time}" for day, time in zip(days, table.columns[clocks[0]], strict=True)
        ]
    times, spelling = parsed_dates(days, spelling)
    if "hour" not in parts or ":" in days[-1]:
        return Clock(times, [dates[0], *clocks], f"as {spelling}")
    within = {key: i for key, i in parts.items() if key in ("hour", "minute", "second")}
    return Clock(times + time_of_day(_values(table, within)), [dates[0], *within.values()], f"as {spelling}")


def _split(table: Table, parts: dict[str, int]) -> Clock | None:
    """From a column for each part of the date."""
    if "day" not in parts or not {"year", "month"} & set(parts):
        return None
    return Clock(assembled_dates(_values(table, parts)), sorted(parts.values()), "a date in parts")


def _counted(table: Table, free: list[int], is_given: bool) -> Clock | None:
    """From a column of numbers that is called a time, or else one that counts the rows."""
    for pattern in (_TIME_NAME, _COUNTER_NAME):
        for i in free:
            name = table.names[i]
            if i not in table.numeric or not (is_given or pattern.fullmatch(name)):
                continue
            values = table.values(i, strict=False)
            signs = np.sign(np.diff(values[~np.isnan(values)]))
            # T is as often a temperature, a run time is a measurement, and an hour starts again each day.
            is_plain = name.casefold() in ("time", "timestamp") or is_given
            runs_one_way = signs.any() and abs(signs.sum()) >= (0.9 if is_plain else 1) * np.abs(signs).sum()
            is_date = is_plain and len(signs) and counted_dates(values, False) is not None
            if not (runs_one_way or is_date or (is_given and len(signs))):
                continue
            if (dates := counted_dates(values, "dat" in name.casefold())) is not None:
                return Clock(dates, [i], "dates as numbers")
            words = re.findall(r"[^\W\d_]+", name.casefold())
            unit = next((size for key, size in _UNITS.items() if words and re.fullmatch(key, words[-1])), None)
            if unit and pattern is _TIME_NAME:
                return Clock(durations(values * unit), [i], "elapsed")
            return Clock(values, [i], "in unknown units")
    return None
